/*
 * analyze.h
 *		What ANALYZE sees of a securekv table: how many rows it has, and none of them.
 */
#ifndef SKV_TABLE_ANALYZE_H
#define SKV_TABLE_ANALYZE_H

#include "access/tableam.h"

#include "compat_heap.h"

/* The callbacks of the same names. */
extern bool skv_scan_analyze_next_block(TableScanDesc scan, SKV_ANALYZE_BLOCK_PARAMETERS);
extern bool skv_scan_analyze_next_tuple(TableScanDesc scan, TransactionId oldest_xmin,
										double *live_rows, double *dead_rows, TupleTableSlot *slot);

#endif
