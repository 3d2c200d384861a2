/*
 * fold.h
 *		Folding a leaf's single packs, and edits to it, into full packs.
 */
#ifndef SKV_TREE_FOLD_H
#define SKV_TREE_FOLD_H

#include "tree/builder.h"

typedef enum SkvEditKind
{
	SKV_EDIT_PUT,
	SKV_EDIT_REMOVE,
	SKV_EDIT_REPLACE,
	SKV_EDIT_SIFT /* a removal by the very bytes of keys, in the order in which they lie */
} SkvEditKind;

/* Entries in key order, all in one leaf's range; unless they are put, all in that leaf. */
typedef struct SkvEdits
{
	SkvEditKind kind;
	const SkvEntry *entries;
	int count;
	int break_at; /* so many entries, edits included, come before one that is to start a leaf; or 0
				   */
	bool repack;  /* small and uncompressed packs are to be redone, even if untouched */
} SkvEdits;

/* Feeds a leaf's entries, with the edits made, to a builder.  Returns how many they are. */
extern int64 skv_fold(SkvBuilder *builder, SkvNode *leaf, const SkvEdits *edits);

#endif
