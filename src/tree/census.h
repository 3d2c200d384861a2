/*
 * census.h
 *		Listing the packs of a tree.
 */
#ifndef SKV_TREE_CENSUS_H
#define SKV_TREE_CENSUS_H

#include "tree/format.h"
#include "tree/tree.h"

typedef struct SkvPackInfo
{
	BlockNumber block;
	uint8 label[SKV_LABEL_SIZE];
	SkvPack *pack;		/* its packID is the key of row 0 */
	size_t stored_size; /* with padding, without label, nonce and tag */
	bool unmerged;		/* a single entry that a put added, or a pack that awaits compression */
} SkvPackInfo;

/* Calls `visit` for each pack of each leaf, the leaves in key order, with no lock held. */
extern void skv_tree_census(SkvTree *tree, void (*visit)(void *arg, const SkvPackInfo *info),
							void *arg);

#endif
