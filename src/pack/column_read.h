/*
 * column_read.h
 *		Decoding one column of a pack.
 */
#ifndef SKV_PACK_COLUMN_READ_H
#define SKV_PACK_COLUMN_READ_H

#include "pack/pack.h"

/* Checks and decodes a column.  The result may point into `encoded`, or into the pack's memory. */
extern SkvColumn skv_column_read(SkvPack *pack, SkvBytes encoded);

#endif
