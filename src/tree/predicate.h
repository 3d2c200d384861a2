/*
 * predicate.h
 *		The predicate locks of a tree's serializable readers (T5).
 *
 * Each function does nothing unless the tree has a `predicate_rel`.  The caller has the leaf
 *locked.
 */
#ifndef SKV_TREE_PREDICATE_H
#define SKV_TREE_PREDICATE_H

#include "access/xact.h"
#include "utils/snapshot.h"

#include "tree/search.h"

/* Locks all of the leaf in a block, which need not exist yet. */
extern void skv_lock_leaf(SkvTree *tree, BlockNumber block, Snapshot snapshot);

/* Locks at least what a leaf may ever hold between two places; NULL for an end of the tree. */
extern void skv_lock_between(SkvTree *tree, SkvNode *leaf, const SkvSpot *low, const SkvSpot *high,
							 Snapshot snapshot);

/* Whether a put with these flags must look for readers. */
static inline bool
skv_may_have_readers(const SkvTree *tree, int flags)
{
	return tree->predicate_rel != NULL && (flags & SKV_PUT_NO_CONFLICT) == 0 &&
		   IsolationIsSerializable();
}

/* Tells a leaf's readers of a put of these entries, which are in key order. */
extern void skv_check_leaf_readers(SkvTree *tree, SkvNode *leaf, const SkvEntry *entries, int count,
								   int flags);

/* Extends to all of a leaf the locks on its parts.  Must precede any change of its packs or bounds.
 */
extern void skv_widen_locks(SkvTree *tree, const SkvNode *leaf);

/* Gives the holders of locks on all of one leaf the same on another. */
extern void skv_copy_locks(SkvTree *tree, BlockNumber from, BlockNumber to);

#endif
