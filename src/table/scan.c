/*
 * scan.c
 *		Table scans.
 *
 * A sequential scan reads the row tree, so that each pack is opened once (T2).
 * Sample and TID scans are heap's own, over the version tuples, with
 * each row fetched afterwards.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "table/access.h"
#include "table/fetch.h"
#include "table/notes.h"
#include "table/scan.h"

#define HEAP (GetHeapamTableAmRoutine())

static bool
is_sequential(const SkvScan *scan)
{
	return (scan->base.rs_flags & SO_TYPE_SEQSCAN) != 0;
}

TableScanDesc
skv_scan_begin(Relation table, Snapshot snapshot, int nkeys, ScanKey keys,
			   ParallelTableScanDesc shared, uint32 flags)
{
	SkvScan *scan = palloc0(sizeof(SkvScan));

	/* Only catalog scans use them, and SQL cannot ask for them. */
	if (nkeys > 0)
		elog(ERROR, "securekv table scans take no scan keys");

	RelationIncrementReferenceCount(table);
	scan->base.rs_rd = table;
	scan->base.rs_snapshot = snapshot;
	scan->base.rs_flags = flags;
	scan->base.rs_parallel = shared;
	scan->context = CurrentMemoryContext;

	if (skv_is_companion(table))
		return &scan->base;
	if (flags & SO_TYPE_ANALYZE)
		skv_statistician.analyze(table);
	if (is_sequential(scan))
	{
		PredicateLockRelation(table, snapshot);
		pgstat_count_heap_scan(table);
		return &scan->base;
	}
	scan->heap = HEAP->scan_begin(table, snapshot, 0, NULL, NULL, flags & ~SO_TEMP_SNAPSHOT);
	scan->versions = MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsBufferHeapTuple);
	return &scan->base;
}

void
skv_scan_end(TableScanDesc base)
{
	SkvScan *scan = (SkvScan *) base;

	if (scan->reader != NULL)
		skv_reader_end(scan->reader);
	if (scan->companion != NULL)
		skv_companion_close(scan->companion);
	if (scan->heap != NULL)
	{
		ExecDropSingleTupleTableSlot(scan->versions);
		HEAP->scan_end(scan->heap);
	}
	if (base->rs_flags & SO_TEMP_SNAPSHOT)
		UnregisterSnapshot(base->rs_snapshot);
	RelationDecrementReferenceCount(base->rs_rd);
	pfree(scan);
}

void
skv_scan_rescan(TableScanDesc base, ScanKey keys, bool set_params, bool allow_strat,
				bool allow_sync, bool allow_pagemode)
{
	SkvScan *scan = (SkvScan *) base;

	if (scan->heap != NULL)
		HEAP->scan_rescan(scan->heap, NULL, set_params, allow_strat, allow_sync, allow_pagemode);
	if (scan->reader != NULL)
		skv_reader_rewind(scan->reader);
	if (is_sequential(scan))
		pgstat_count_heap_scan(base->rs_rd);
	scan->has_claim = false;
}

static SkvCompanion *
companion_of(SkvScan *scan)
{
	if (unlikely(scan->companion == NULL))
	{
		MemoryContext caller = MemoryContextSwitchTo(scan->context);

		scan->companion = skv_companion_open(scan->base.rs_rd);
		if (is_sequential(scan))
			scan->reader =
				skv_reader_begin(scan->companion, scan->base.rs_snapshot, SKV_READ_TABLE);
		MemoryContextSwitchTo(caller);
	}
	return scan->companion;
}

static bool
next_of_share(SkvScan *scan, TupleTableSlot *slot)
{
	while (!scan->has_claim || !skv_reader_next(scan->reader, ForwardScanDirection, slot))
	{
		MemoryContext caller = MemoryContextSwitchTo(scan->context);

		scan->has_claim = skv_claim_next(scan->base.rs_parallel, &scan->companion->trees[SKV_ROWS],
										 &scan->claim, scan->reader);
		MemoryContextSwitchTo(caller);
		if (!scan->has_claim)
			return false;
	}
	return true;
}

static bool
no_row(TupleTableSlot *slot)
{
	ExecClearTuple(slot);
	return false;
}

bool
skv_scan_fetch_row(SkvScan *scan, TupleTableSlot *slot)
{
	return skv_fetch_row_for_scan(companion_of(scan), scan->versions, scan->base.rs_snapshot, slot);
}

bool
skv_scan_getnextslot(TableScanDesc base, ScanDirection direction, TupleTableSlot *slot)
{
	SkvScan *scan = (SkvScan *) base;

	if (unlikely(scan->reader == NULL))
	{
		while (scan->heap != NULL && HEAP->scan_getnextslot(scan->heap, direction, scan->versions))
			if (skv_scan_fetch_row(scan, slot))
				return true;
		if (scan->heap != NULL || skv_is_companion(base->rs_rd))
			return no_row(slot);
		companion_of(scan);
	}
	if (base->rs_parallel != NULL ? !next_of_share(scan, slot)
								  : !skv_reader_next(scan->reader, direction, slot))
		return no_row(slot);
	pgstat_count_heap_getnext(base->rs_rd);
	return true;
}

void
skv_scan_set_tidrange(TableScanDesc base, ItemPointer min, ItemPointer max)
{
	SkvScan *scan = (SkvScan *) base;

	if (scan->heap != NULL)
		HEAP->scan_set_tidrange(scan->heap, min, max);
}

bool
skv_scan_getnextslot_tidrange(TableScanDesc base, ScanDirection direction, TupleTableSlot *slot)
{
	SkvScan *scan = (SkvScan *) base;

	while (scan->heap != NULL &&
		   HEAP->scan_getnextslot_tidrange(scan->heap, direction, scan->versions))
		if (skv_scan_fetch_row(scan, slot))
			return true;
	return no_row(slot);
}

bool
skv_tuple_tid_valid(TableScanDesc base, ItemPointer tid)
{
	SkvScan *scan = (SkvScan *) base;

	return scan->heap != NULL && HEAP->tuple_tid_valid(scan->heap, tid);
}

void
skv_tuple_get_latest_tid(TableScanDesc base, ItemPointer tid)
{
	HEAP->tuple_get_latest_tid(((SkvScan *) base)->heap, tid);
}

bool
skv_scan_sample_next_block(TableScanDesc base, struct SampleScanState *state)
{
	SkvScan *scan = (SkvScan *) base;

	return scan->heap != NULL && HEAP->scan_sample_next_block(scan->heap, state);
}

bool
skv_scan_sample_next_tuple(TableScanDesc base, struct SampleScanState *state, TupleTableSlot *slot)
{
	SkvScan *scan = (SkvScan *) base;

	while (HEAP->scan_sample_next_tuple(scan->heap, state, scan->versions))
		if (skv_scan_fetch_row(scan, slot))
			return true;
	return no_row(slot);
}
