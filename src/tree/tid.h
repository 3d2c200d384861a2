/*
 * tid.h
 *		A TID as a field of an entry.
 *
 * It is the little-endian integer block << 16 | offset, so that neighbours
 * differ by one and pack well.
 */
#ifndef SKV_TREE_TID_H
#define SKV_TREE_TID_H

#include "storage/itemptr.h"

#define SKV_TID_SIZE 6

static inline void
skv_tid_to_bytes(const ItemPointerData *tid, uint8 bytes[SKV_TID_SIZE])
{
	uint64 number = (uint64) ItemPointerGetBlockNumberNoCheck(tid) << 16 |
					ItemPointerGetOffsetNumberNoCheck(tid);

	for (int i = 0; i < SKV_TID_SIZE; i++)
		bytes[i] = (uint8) (number >> (8 * i));
}

/* The integer, which orders TIDs as the server does. */
static inline uint64
skv_tid_number(const uint8 bytes[SKV_TID_SIZE])
{
	return (uint64) bytes[0] | (uint64) bytes[1] << 8 | (uint64) bytes[2] << 16 |
		   (uint64) bytes[3] << 24 | (uint64) bytes[4] << 32 | (uint64) bytes[5] << 40;
}

static inline void
skv_tid_from_number(uint64 number, ItemPointer tid)
{
	ItemPointerSet(tid, (BlockNumber) (number >> 16), (OffsetNumber) number);
}

/* Orders two ItemPointerDatas, for qsort(). */
static inline int
skv_compare_tids(const void *a, const void *b)
{
	return ItemPointerCompare((ItemPointer) a, (ItemPointer) b);
}

#endif
