/*
 * get.h
 *		Reading a row by a unique key, in the common case that needs no reader.
 */
#ifndef SKV_TABLE_GET_H
#define SKV_TABLE_GET_H

#include "table/slot.h"
#include "tree/probe.h"

/*
 * Stores the row between two places of the row tree, where an MVCC snapshot that is not
 * serializable can see at most one.  The slot is left alone unless that is found.
 */
extern SkvProbed skv_get_row(SkvCompanion *companion, Snapshot snapshot, const SkvSpot *low,
							 const SkvSpot *high, TupleTableSlot *slot);

#endif
