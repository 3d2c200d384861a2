/*
 * path.c
 *		The shape of the cascade.
 *
 * After the metapage come the data pages of its direct slots, and then one
 * subtree of each level from 1 up.  A subtree lies in pre-order: a key page,
 * then the subtree of each of its slots.  So a file gains a level by growing,
 * no key ever moves, and a parent always precedes its children.
 */
#include "postgres.h"

#include "cascade/format.h"
#include "cascade/path.h"

#define ABOVE(blocks) (1 + (uint64) SKV_KEY_PAGE_SLOTS * (blocks))

static const uint64 subtree_blocks[SKV_SUBTREES + 1] = {
	1,
	ABOVE(1),
	ABOVE(ABOVE(1)),
	ABOVE(ABOVE(ABOVE(1))),
	ABOVE(ABOVE(ABOVE(ABOVE(1)))),
	ABOVE(ABOVE(ABOVE(ABOVE(ABOVE(1))))),
};

uint64
skv_subtree_blocks(int level)
{
	return subtree_blocks[level];
}

int
skv_slot_count(BlockNumber parent)
{
	return parent == SKV_META_BLOCK ? SKV_META_SLOTS : SKV_KEY_PAGE_SLOTS;
}

SkvPlace
skv_place_of(BlockNumber block)
{
	SkvPlace place = {SKV_META_BLOCK, (int) block - 1, 0};
	uint64 top = SKV_DIRECT_SLOTS + 1;

	Assert(block != SKV_META_BLOCK);
	if (block < top)
		return place;

	for (place.level = 1; place.level < SKV_SUBTREES && block >= top + subtree_blocks[place.level];
		 place.level++)
		top += subtree_blocks[place.level];
	place.slot = SKV_DIRECT_SLOTS + place.level - 1;

	while (place.level > 0 && block != top)
	{
		place.level--;
		place.parent = (BlockNumber) top;
		place.slot = (int) ((block - top - 1) / subtree_blocks[place.level]);
		top += 1 + place.slot * subtree_blocks[place.level];
	}
	return place;
}

uint64
skv_child_of(BlockNumber parent, int slot, int *level)
{
	uint64 top = SKV_DIRECT_SLOTS + 1;

	if (parent != SKV_META_BLOCK)
	{
		*level = skv_place_of(parent).level - 1;
		Assert(*level >= 0);
		return (uint64) parent + 1 + slot * subtree_blocks[Max(*level, 0)];
	}
	if (slot < SKV_DIRECT_SLOTS)
	{
		*level = 0;
		return (uint64) slot + 1;
	}
	for (*level = 1; *level <= slot - SKV_DIRECT_SLOTS && *level < SKV_SUBTREES; (*level)++)
		top += subtree_blocks[*level];
	return top;
}
