/*
 * row.h
 *		Turning a slot's values into entries for the companion's trees.
 */
#ifndef SKV_TABLE_ROW_H
#define SKV_TABLE_ROW_H

#include "executor/tuptable.h"

#include "table/batch.h"
#include "table/companion.h"

/* The most that the values of one row may take, uncompressed. */
#define SKV_MAX_ROW_SIZE ((size_t) 512 * 1024 * 1024)

/* It points into itself, the slot and the memory context that it was formed in, so it must not
 * move. */
typedef struct SkvRow
{
	SkvEntry entry;
	SkvField *values; /* entry.fields as they were before any went to overflow */
	uint8 *kept;	  /* a map of the large values shared with the last version, or NULL */
	uint64 id;
	uint8 tid[SKV_TID_SIZE];
} SkvRow;

/* What a row's values of variable length take uncompressed.  Quick, as it detoasts nothing. */
extern size_t skv_row_size(Relation table, TupleTableSlot *slot);

/* Forms a row, or refuses it as too large.  Its id and TID are filled in later. */
extern void skv_row_form(SkvCompanion *companion, TupleTableSlot *slot, SkvRow *row);

/* The same for the successor of a stored row, which keeps the large values that it leaves alone. */
extern void skv_row_form_successor(SkvCompanion *companion, TupleTableSlot *slot, SkvRow *row,
								   const SkvRef *old);

/* The row's entry in the locator; `fields` has room for SKV_MAX_KEY_FIELDS, or for the key and one
 * more. */
extern SkvEntry skv_row_locator(const SkvLayout *layout, const SkvRow *row, SkvField *fields);

/* Adds the values that did not fit the row's entry to a batch for the overflow tree. */
extern void skv_row_write_overflow(const SkvLayout *layout, const SkvRow *row, SkvBatch *batch);

/* Whether a column has the same bytes in a row as in a stored one, which may predate the column. */
extern bool skv_row_column_is_same(SkvCompanion *companion, const SkvRow *row, SkvRef stored,
								   AttrNumber attnum);

#endif
