/*
 * column_write.h
 *		Encoding one column of a pack.
 */
#ifndef SKV_PACK_COLUMN_WRITE_H
#define SKV_PACK_COLUMN_WRITE_H

#include "pack/entry.h"

/* Working memory for the columns of one pack. */
typedef struct SkvColumnWriter SkvColumnWriter;

/* Makes a writer, to be freed with pfree().  If `verbatim`, it leaves every value as it is. */
extern SkvColumnWriter *skv_column_writer(int count, bool verbatim);

/* The most that a column takes beyond what its fields add to their entries' raw sizes. */
extern size_t skv_column_overhead(int count);

/* Writes one field of each entry, and returns the size; 0 if all are NULL or absent. */
extern size_t skv_column_write(SkvColumnWriter *writer, const SkvEntry *entries, int field,
							   uint8 *out);

#endif
