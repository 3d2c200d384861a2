/*
 * sweep.h
 *		Removing entries in bounded batches, and reading a whole index to find them.
 */
#ifndef SKV_INDEX_SWEEP_H
#define SKV_INDEX_SWEEP_H

#include "access/amapi.h"

#include "index/entries.h"

/* Keys that are waiting to be removed. */
typedef struct SkvRemoval
{
	SkvIndex *index;
	MemoryContext context;
	SkvEntry *keys;
	int count;
	bool missed;
} SkvRemoval;

/* Says which entries a sweep removes, and learns how many there were. */
typedef struct SkvSweep
{
	IndexBulkDeleteCallback is_dead;
	void *arg;
	int64 removed;
	int64 kept;
} SkvSweep;

/* Starts a removal in the current memory context. */
extern void skv_removal_begin(SkvRemoval *removal, SkvIndex *index);

/* Adds an entry that is in the tree, after those added before.  May remove the batch so far. */
extern void skv_removal_add(SkvRemoval *removal, SkvRef entry);

/* Removes the rest.  False if some entry could not be found by its own key. */
extern bool skv_removal_end(SkvRemoval *removal);

/* Offers every entry of an index that has a tree, some perhaps twice. */
extern void skv_index_sweep(SkvIndex *index, SkvSweep *sweep);

/* The access method's ambulkdelete. */
extern IndexBulkDeleteResult *skv_index_bulk_delete(IndexVacuumInfo *info,
													IndexBulkDeleteResult *result,
													IndexBulkDeleteCallback is_dead, void *arg);

/* The access method's amvacuumcleanup. */
extern IndexBulkDeleteResult *skv_index_vacuum_cleanup(IndexVacuumInfo *info,
													   IndexBulkDeleteResult *result);

#endif
