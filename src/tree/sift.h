/*
 * sift.h
 *		Removing entries wherever they lie, with no search for their keys.
 */
#ifndef SKV_TREE_SIFT_H
#define SKV_TREE_SIFT_H

#include "tree/search.h"

/* Sets doomed[i] for those of a leaf's entries that are to go.  No page is locked. */
typedef void (*SkvSieve)(void *arg, SkvRefs entries, bool *doomed);

/*
 * Offers every entry, some perhaps twice, and returns how many it removed.  It
 * succeeds whatever the order, and compares only to place single packs.  The
 * caller is the one session that may remove from the tree.
 */
extern int64 skv_tree_sift(SkvTree *tree, SkvSieve sieve, void *arg);

#endif
