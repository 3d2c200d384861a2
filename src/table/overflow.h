/*
 * overflow.h
 *		Values too large for their row's entry, kept in chunks in the overflow tree.
 */
#ifndef SKV_TABLE_OVERFLOW_H
#define SKV_TABLE_OVERFLOW_H

#include "table/batch.h"
#include "table/companion.h"

/* Adds the chunks of a value to a batch for the overflow tree. */
extern void skv_overflow_write(SkvBatch *batch, uint64 row_id, AttrNumber attnum, SkvBytes value);

/* A value as an allocated varlena with a zero byte after it; NULL if a chunk is missing. */
extern struct varlena *skv_overflow_read(SkvCompanion *companion, uint64 row_id, AttrNumber attnum);

/* Whether each value that a row's map lists for a live column has been written whole, and not
 * removed. */
extern bool skv_overflow_is_whole(SkvCompanion *companion, SkvRef row);

/* Removes the chunks of one of a row's values or, given InvalidAttrNumber, of all. */
extern void skv_overflow_remove(SkvCompanion *companion, uint64 row_id, AttrNumber attnum);

#endif
