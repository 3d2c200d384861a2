/*
 * compat_heap.h
 *		The calls into heap that differ between the versions of PostgreSQL.
 */
#ifndef SKV_COMPAT_HEAP_H
#define SKV_COMPAT_HEAP_H

#include "access/heapam.h"
#include "access/hio.h"
#include "commands/vacuum.h"
#include "pgstat.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#if PG_VERSION_NUM >= 160000

typedef TU_UpdateIndexes SkvUpdateIndexes;

/* The columns whose change rules out a HOT update, and the relcache's own copy of them. */
#define SKV_HOT_BLOCKING_COLUMNS INDEX_ATTR_BITMAP_HOT_BLOCKING
#define skv_hot_blocking_set(table) ((table)->rd_hotblockingattr)

/* Heap's verdict on indexes goes by columns, which version tuples lack. */
#define skv_heap_update(...) heap_update(__VA_ARGS__, &(TU_UpdateIndexes){TU_None})

/* BRIN does not rule out HOT, so it is told of every update; an unchanged value does no harm. */
static inline SkvUpdateIndexes
skv_indexes_to_update(Relation table, TM_Result result, HeapTuple version)
{
	if (result != TM_Ok)
		return TU_None;
	if (!HeapTupleIsHeapOnly(version))
		return TU_All;
	return RelationGetIndexAttrBitmap(table, INDEX_ATTR_BITMAP_SUMMARIZED) ? TU_Summarizing
																		   : TU_None;
}

static inline bool
skv_near_wraparound(Relation table)
{
	struct VacuumCutoffs cutoffs = {.relfrozenxid = table->rd_rel->relfrozenxid,
									.relminmxid = table->rd_rel->relminmxid};

	return vacuum_xid_failsafe_check(&cutoffs);
}

#else

typedef bool SkvUpdateIndexes;

#define SKV_HOT_BLOCKING_COLUMNS INDEX_ATTR_BITMAP_ALL
#define skv_hot_blocking_set(table) ((table)->rd_indexattr)
#define skv_heap_update(...) heap_update(__VA_ARGS__)

static inline SkvUpdateIndexes
skv_indexes_to_update(Relation table, TM_Result result, HeapTuple version)
{
	return result == TM_Ok && !HeapTupleIsHeapOnly(version);
}

static inline bool
skv_near_wraparound(Relation table)
{
	return vacuum_xid_failsafe_check(table->rd_rel->relfrozenxid, table->rd_rel->relminmxid);
}

#endif

/*
 * From 16 on, a bulk insert extends the file by up to 64 pages more than it needs,
 * which would be a large part of a file of version tuples.  This prevents it.
 */
static inline BulkInsertState
skv_extending_as_needed(BulkInsertState bulk)
{
#if PG_VERSION_NUM >= 160000
	if (bulk != NULL)
		bulk->already_extended_by = 0;
#endif
	return bulk;
}

/* Prunes a page under a cleanup lock.  Gives the tuples removed, and the line pointers left dead.
 */
static inline int
skv_prune_page(Relation table, Buffer buffer, TransactionId oldest_xmin, int *left_dead)
{
#if PG_VERSION_NUM >= 170000
	struct VacuumCutoffs cutoffs = {.OldestXmin = oldest_xmin};
	PruneFreezeResult result;
	OffsetNumber at;

	heap_page_prune_and_freeze(table, buffer, GlobalVisTestFor(table), 0, &cutoffs, &result,
							   PRUNE_ON_ACCESS, &at, NULL, NULL);
	*left_dead = result.nnewlpdead;
	return result.ndeleted;
#else
	return heap_page_prune(table, buffer, oldest_xmin, GlobalVisTestFor(table),
						   InvalidTransactionId, 0, left_dead, NULL);
#endif
}

/* Records a VACUUM of a relation that holds no tuples, and so no transaction ids. */
static inline void
skv_report_empty_vacuum(Relation rel, BlockNumber pages, TransactionId xid, MultiXactId multi)
{
#if PG_VERSION_NUM >= 180000
	vac_update_relstats(rel, pages, 0, 0, 0, true, xid, multi, NULL, NULL, false);
	pgstat_report_vacuum(RelationGetRelid(rel), false, 0, 0, GetCurrentTimestamp());
#else
	vac_update_relstats(rel, pages, 0, 0, true, xid, multi, NULL, NULL, false);
	pgstat_report_vacuum(RelationGetRelid(rel), false, 0, 0);
#endif
}

/* How scan_analyze_next_block is told its block, as parameters and as arguments. */
#if PG_VERSION_NUM >= 170000
#define SKV_ANALYZE_BLOCK_PARAMETERS ReadStream *stream
#define SKV_ANALYZE_BLOCK_ARGUMENTS stream
#else
#define SKV_ANALYZE_BLOCK_PARAMETERS BlockNumber block, BufferAccessStrategy strategy
#define SKV_ANALYZE_BLOCK_ARGUMENTS block, strategy
#endif

/* What vacuum_truncate says of a table. */
#if PG_VERSION_NUM >= 180000
#define skv_may_truncate(rel)                                                                      \
	((rel)->rd_options != NULL && ((StdRdOptions *) (rel)->rd_options)->vacuum_truncate_set        \
		 ? ((StdRdOptions *) (rel)->rd_options)->vacuum_truncate                                   \
		 : vacuum_truncate)
#else
#define skv_may_truncate(rel)                                                                      \
	((rel)->rd_options == NULL || ((StdRdOptions *) (rel)->rd_options)->vacuum_truncate)
#endif

#endif
