/*
 * purge.h
 *		Removing dead rows from a table's companion and indexes.
 */
#ifndef SKV_TABLE_PURGE_H
#define SKV_TABLE_PURGE_H

#include "storage/itemptr.h"
#include "utils/snapshot.h"

struct SkvCompanion;

typedef struct SkvPurgeResult
{
	int64 removed; /* row versions */
	int64 pending; /* dead to `cutoff`, but held by an older snapshot or by a pinned page */
	TransactionId newest_pending; /* the horizon must pass this one; invalid if only pins hold */
	BlockNumber pinned_block;	  /* a heap page that could not be pruned, or InvalidBlockNumber */
} SkvPurgeResult;

/* Set by the audit floor.  Gets the TIDs of rows about to go, or NULL if any may lose values. */
extern void (*skv_before_purge_hook)(struct SkvCompanion *companion, ItemPointerData *tids,
									 int count);

/*
 * Visits the marked leaves, removes every row version that no snapshot needs,
 * and the values of dropped columns.  A version counts as pending if its
 * deleter had committed as `cutoff` sees it; of that snapshot only the
 * transaction ids are read, so it need not be registered, and may be NULL.
 * The caller holds ShareUpdateExclusiveLock, and an active snapshot.
 */
extern SkvPurgeResult skv_table_purge(Relation table, Snapshot cutoff);

/* The same, but it leaves the leaves that it rewrites as the coming merge would. */
extern SkvPurgeResult skv_table_purge_before_merge(Relation table);

/* False if this transaction may have changed the table's indexes, as it could yet take that back.
 */
extern bool skv_table_can_purge(Relation table);

/* Whether a purge may have work: a marked leaf, or a dropped column.  Reads one page. */
extern bool skv_table_needs_purge(Relation table);

/* Counts the dead row versions that are still stored, and changes nothing. */
extern int64 skv_table_count_dead(Relation table);

/* Row versions that have been purged, but that a rekey has yet to erase. */
extern int64 skv_table_purged_rows(Relation table);

/* Takes off that count rows that die when the store reaches a generation.  Any lock will do. */
extern void skv_table_forget_purged(Relation table, int64 count, uint64 generation);

/* Narrows dead rows that are wider than the table, left by an ADD COLUMN that was rolled back. */
extern void skv_table_before_add_column(Relation table);

#endif
