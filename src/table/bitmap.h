/*
 * bitmap.h
 *		The access method's bitmap scans.
 */
#ifndef SKV_TABLE_BITMAP_H
#define SKV_TABLE_BITMAP_H

#include "access/tableam.h"

#include "compat.h"

/* The callbacks of the same names. */
#if SKV_TABLE_METHODS_READ_BITMAPS
extern bool skv_scan_bitmap_next_tuple(TableScanDesc scan, TupleTableSlot *slot, bool *recheck,
									   uint64 *lossy_pages, uint64 *exact_pages);
#define SKV_BITMAP_CALLBACKS .scan_bitmap_next_tuple = skv_scan_bitmap_next_tuple
#else
extern bool skv_scan_bitmap_next_block(TableScanDesc scan, struct TBMIterateResult *page);
extern bool skv_scan_bitmap_next_tuple(TableScanDesc scan, struct TBMIterateResult *page,
									   TupleTableSlot *slot);
#define SKV_BITMAP_CALLBACKS                                                                       \
	.scan_bitmap_next_block = skv_scan_bitmap_next_block,                                          \
	.scan_bitmap_next_tuple = skv_scan_bitmap_next_tuple
#endif

#endif
