/*
 * range.h
 *		Reading the visible rows of a range of pack keys, in key order.
 */
#ifndef SKV_TABLE_RANGE_H
#define SKV_TABLE_RANGE_H

#include "access/sdir.h"
#include "executor/tuptable.h"
#include "fmgr.h"
#include "utils/snapshot.h"

/* What one key column is compared with. */
typedef struct SkvBoundValue
{
	Datum value;
	bool isnull; /* the NULL that sorts after all values */

	/* Btree's comparison of (column, value); NULL if the value has the column's type. */
	FmgrInfo *compare;
} SkvBoundValue;

/* One end of a range: values for the leading key columns.  With none it is open. */
typedef struct SkvBound
{
	int nvalues;
	bool inclusive;
	SkvBoundValue values[INDEX_MAX_KEYS];
} SkvBound;

typedef struct SkvRangeScan SkvRangeScan;

/*
 * Starts a scan.  `columns` has the attribute numbers that will be read, or is
 * NULL for all; the others may come back as NULLs.
 */
extern SkvRangeScan *skv_range_begin(Relation table, Snapshot snapshot, const Bitmapset *columns);

/*
 * Sets the range, and starts over.  The bounds must last until the next call.
 * `unique` promises that at most one row in the range is visible.
 */
extern void skv_range_set(SkvRangeScan *scan, const SkvBound *low, const SkvBound *high,
						  bool unique);

/*
 * Stores the next row in a slot of table_slot_callbacks(); false at the end,
 * from where it can turn back.  A first step backward starts at the high end.
 */
extern bool skv_range_next(SkvRangeScan *scan, ScanDirection direction, TupleTableSlot *slot);

/* Which field holds which column, and how the pack key is ordered. */
extern const struct SkvLayout *skv_range_layout(const SkvRangeScan *scan);

extern void skv_range_end(SkvRangeScan *scan);

#endif
