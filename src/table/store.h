/*
 * store.h
 *		Putting new rows into the companion's trees.
 */
#ifndef SKV_TABLE_STORE_H
#define SKV_TABLE_STORE_H

#include "table/row.h"
#include "table/slot.h"

/* Stores rows that have their TIDs, given in the order of their ids.  The flags are
 * skv_tree_put()'s. */
extern void skv_store_rows(SkvCompanion *companion, const SkvRow *rows, int count, int flags);

/* The same for a row that an update has made from one with the same pack key. */
extern void skv_store_successor(SkvCompanion *companion, const SkvRow *row, SkvStoredRow old);

#endif
