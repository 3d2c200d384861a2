/*
 * scan.h
 *		The access method's scans: sequential, and those that go in heap order.
 */
#ifndef SKV_TABLE_SCAN_H
#define SKV_TABLE_SCAN_H

#include "access/skey.h"
#include "access/tableam.h"

#include "table/parallel.h"

typedef struct SkvScan
{
	TableScanDescData base;
	MemoryContext context;
	SkvCompanion *companion; /* opened at the first row */

	/* A sequential scan. */
	SkvRowReader *reader;
	SkvClaim claim;
	bool has_claim;

	/* Any other is heap's own scan of the version tuples; NULL for a companion, which shows no
	 * rows. */
	TableScanDesc heap;
	TupleTableSlot *versions;
	bool has_own_stream; /* see bitmap.c */
} SkvScan;

/* Fetches the row of the version tuple that heap's scan has just returned, if it has one. */
extern bool skv_scan_fetch_row(SkvScan *scan, TupleTableSlot *slot);

/* The callbacks of the same names. */
extern TableScanDesc skv_scan_begin(Relation table, Snapshot snapshot, int nkeys, ScanKey keys,
									ParallelTableScanDesc shared, uint32 flags);
extern void skv_scan_end(TableScanDesc scan);
extern void skv_scan_rescan(TableScanDesc scan, ScanKey keys, bool set_params, bool allow_strat,
							bool allow_sync, bool allow_pagemode);
extern bool skv_scan_getnextslot(TableScanDesc scan, ScanDirection direction, TupleTableSlot *slot);
extern void skv_scan_set_tidrange(TableScanDesc scan, ItemPointer min, ItemPointer max);
extern bool skv_scan_getnextslot_tidrange(TableScanDesc scan, ScanDirection direction,
										  TupleTableSlot *slot);
extern bool skv_tuple_tid_valid(TableScanDesc scan, ItemPointer tid);
extern void skv_tuple_get_latest_tid(TableScanDesc scan, ItemPointer tid);
extern bool skv_scan_sample_next_block(TableScanDesc scan, struct SampleScanState *state);
extern bool skv_scan_sample_next_tuple(TableScanDesc scan, struct SampleScanState *state,
									   TupleTableSlot *slot);

#endif
