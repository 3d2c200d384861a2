/*
 * squeeze.h
 *		Keeping a leaf to one page when the usual packs would overflow it.
 */
#ifndef SKV_TREE_SQUEEZE_H
#define SKV_TREE_SQUEEZE_H

#include "tree/builder.h"

/* Replaces the drafts that succeed a leaf by one that holds all their entries, if that can be. */
extern void skv_squeeze(SkvTree *tree, SkvNode *leaf, SkvDrafts *drafts);

#endif
