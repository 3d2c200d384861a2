/*
 * walk.h
 *		Walking, both ways, over the entries that satisfy a scan's keys.
 */
#ifndef SKV_INDEX_WALK_H
#define SKV_INDEX_WALK_H

#include "access/genam.h"

#include "index/ranges.h"
#include "tree/cursor.h"

#define SKV_WALK_BATCH 256

/* Matching entries that were read together, in key order.  They are of one leaf and one range. */
typedef struct SkvWalkBatch
{
	uint64 serial; /* changes with the entries */
	int count;
	int at; /* the walk's current entry */
	SkvRef entries[SKV_WALK_BATCH];
	ItemPointerData tids[SKV_WALK_BATCH];
} SkvWalkBatch;

typedef struct SkvWalk SkvWalk;

/* Prepares a walk in the current memory context, where every later call must be made too. */
extern SkvWalk *skv_walk_begin(SkvIndex *index, IndexScanDesc scan);

/* Starts over, with the keys that the scan has when the next step is taken. */
extern void skv_walk_restart(SkvWalk *walk);

/* Steps to the next entry, and returns its batch.  NULL at the end; the walk then starts over. */
extern SkvWalkBatch *skv_walk_step(SkvWalk *walk, ScanDirection direction);

/* Notes that the current entry is dead to everyone, so that later walks pass over it. */
extern void skv_walk_note_dead(SkvWalk *walk);

/* False if an entry of the batch may have left the tree. */
extern bool skv_walk_batch_is_current(SkvWalk *walk);

/* Makes the next step read the tree afresh, from the current entry on. */
extern void skv_walk_read_again(SkvWalk *walk);

/* Remembers the current entry. */
extern void skv_walk_mark(SkvWalk *walk);

/* Makes the marked entry the current one. */
extern void skv_walk_restore(SkvWalk *walk);

extern void skv_walk_end(SkvWalk *walk);

#endif
