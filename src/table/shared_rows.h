/*
 * shared_rows.h
 *		Rows in the shared cache, where a version tuple finds its own with no descent.
 */
#ifndef SKV_TABLE_SHARED_ROWS_H
#define SKV_TABLE_SHARED_ROWS_H

#include "table/slot.h"

/* Stores the row of a version in one of our slots, if it is cached.  The key must be loaded. */
extern bool skv_shared_row_fetch(SkvCompanion *companion, const SkvVersion *version,
								 TupleTableSlot *slot);

/* Offers a row that was not. */
extern void skv_shared_row_offer(SkvCompanion *companion, const SkvVersion *version,
								 SkvStoredRow row);

#endif
