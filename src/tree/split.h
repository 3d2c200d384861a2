/*
 * split.h
 *		Cutting a leaf in two without folding it.
 */
#ifndef SKV_TREE_SPLIT_H
#define SKV_TREE_SPLIT_H

#include "tree/builder.h"

/*
 * Drafts two leaves from one, compressing nothing; the left gets about `share`
 * of the bytes.  False if every cut would run through a full pack.
 */
extern bool skv_split_as_is(SkvTree *tree, SkvNode *leaf, double share, SkvDrafts *out);

/* Drafts two leaves from one that has a single full pack, by cutting that.  False if they do not
 * fit. */
extern bool skv_split_through_pack(SkvTree *tree, SkvNode *leaf, SkvDrafts *out);

#endif
