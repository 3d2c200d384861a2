/*
 * column_read.h
 *		Decoding one column of a pack.
 */
#ifndef SKV_PACK_COLUMN_READ_H
#define SKV_PACK_COLUMN_READ_H

#include "pack/pack.h"

/* Checks and decodes a column.  The result may point into `encoded`, or into the pack's memory. */
extern SkvColumn skv_column_read(SkvPack *pack, SkvBytes encoded);

/* The most bytes that come before the fields in a column that keeps them as they are. */
extern size_t skv_column_preamble(const SkvPack *pack);

/*
 * The same as skv_column_read() for a column of `size` bytes, given that much of its start: `data`
 * is then only where the fields begin.  False if the column is not of that kind.
 */
extern bool skv_column_read_preamble(SkvPack *pack, SkvBytes start, size_t size, SkvColumn *column);

#endif
