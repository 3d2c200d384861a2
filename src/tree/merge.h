/*
 * merge.h
 *		Folding single packs into full ones, joining underfull leaves, and shrinking the file.
 *
 * The caller holds ShareUpdateExclusiveLock on the table.  Readers and writers go on.
 */
#ifndef SKV_TREE_MERGE_H
#define SKV_TREE_MERGE_H

#include "datatype/timestamp.h"

#include "tree/tree.h"

/*
 * Merges the leaves that were marked unmerged before `closed`, with underfull
 * neighbours.  Those that would need a further page are left, unless it `may_grow`.
 * Returns the number of leaves rewritten.
 */
extern int64 skv_tree_merge_marked(SkvTree *tree, TimestampTz closed, bool may_grow);

/* Repacks every run of leaves that would then take fewer pages, or has single packs. */
extern int64 skv_tree_merge_all(SkvTree *tree);

/* Moves the tree's pages from the end of the file to free pages before it. */
extern void skv_tree_move_down(SkvTree *tree);

#endif
