/*
 * analyze.c
 *		Counting rows for ANALYZE.
 *
 * Core would write the values of any row that it is given to pg_statistic.
 * Ours are gathered when its scan begins; see statistics/gather.c.
 */
#include "postgres.h"

#include "table/analyze.h"
#include "table/scan.h"

bool
skv_scan_analyze_next_block(TableScanDesc base, SKV_ANALYZE_BLOCK_PARAMETERS)
{
	SkvScan *scan = (SkvScan *) base;

	return scan->heap != NULL && GetHeapamTableAmRoutine()->scan_analyze_next_block(
									 scan->heap, SKV_ANALYZE_BLOCK_ARGUMENTS);
}

bool
skv_scan_analyze_next_tuple(TableScanDesc base, TransactionId oldest_xmin, double *live_rows,
							double *dead_rows, TupleTableSlot *slot)
{
	SkvScan *scan = (SkvScan *) base;

	while (GetHeapamTableAmRoutine()->scan_analyze_next_tuple(scan->heap, oldest_xmin, live_rows,
															  dead_rows, scan->versions))
		;
	return false;
}
