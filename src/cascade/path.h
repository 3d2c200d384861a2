/*
 * path.h
 *		The arithmetic from a block number to its place in the cascade, and back.
 */
#ifndef SKV_CASCADE_PATH_H
#define SKV_CASCADE_PATH_H

#include "storage/block.h"

/* Where a block's key is kept. */
typedef struct SkvPlace
{
	BlockNumber parent; /* always a lower block */
	int slot;
	int level; /* of the block itself: 0 for a data page */
} SkvPlace;

/* The place of any block but the metapage. */
extern SkvPlace skv_place_of(BlockNumber block);

/* The number of slots of a key page or the metapage. */
extern int skv_slot_count(BlockNumber parent);

/* The block that a slot is for, which may be past any real one, and that block's level. */
extern uint64 skv_child_of(BlockNumber parent, int slot, int *level);

/* The number of blocks in a subtree whose top has this level. */
extern uint64 skv_subtree_blocks(int level);

#endif
