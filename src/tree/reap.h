/*
 * reap.h
 *		Removing the dead entries that a sweep has found, and merging their leaves in the same pass.
 */
#ifndef SKV_TREE_REAP_H
#define SKV_TREE_REAP_H

#include "tree/sweep.h"

/*
 * Does what skv_tree_remove() does, with all the dead entries of the leaves that the sweep has
 * returned so far.  It may settle those leaves, unless they were kept with skv_sweep_keep().  If
 * `merge_follows`, it merges every unmerged leaf that it must rewrite anyway.
 */
extern int skv_sweep_reap(SkvSweep *sweep, const SkvEntry *keys, int count, bool merge_follows);

#endif
