/*
 * sweep.h
 *		Listing the rows of a search index, and reading it whole to remove some.
 *
 * The caller holds ShareUpdateExclusiveLock on the table.  No class's function is needed.
 */
#ifndef SKV_SEARCH_SWEEP_H
#define SKV_SEARCH_SWEEP_H

#include "access/amapi.h"

#include "search/keys.h"
#include "tree/cursor.h"

/* Numbered TIDs, in an array that grows in the memory context of its first use. */
typedef struct SkvTids
{
	uint64 *tids;
	int count;
	int capacity;
} SkvTids;

extern void skv_tids_add(SkvTids *tids, uint64 tid);

/* The place of a TID among some that are in order; -1 if it is not there. */
extern int skv_tids_find(const SkvTids *tids, uint64 tid);

/* Moves a cursor to the first anchor from a TID on. */
extern void skv_seek_anchors(SkvCursor *cursor, uint64 from);

/* Steps to the next anchor, and gives its TID; false past the last. */
extern bool skv_next_anchor(const SkvSearch *search, SkvCursor *cursor, SkvRef *anchor,
							uint64 *tid);

/* Removes all that the index has of some rows, which it sorts; or, given NULL, of every row. */
extern void skv_search_sweep(SkvSearch *search, SkvTids *rows);

/* The access methods' ambulkdelete.  It reads the whole index only if some row is dead. */
extern IndexBulkDeleteResult *skv_search_bulk_delete(IndexVacuumInfo *info,
													 IndexBulkDeleteResult *result,
													 IndexBulkDeleteCallback is_dead, void *arg);

#endif
