/*
 * sweep.h
 *		Visiting the leaves that are marked for a purge, and clearing their marks.
 *
 * One session at a time may sweep a file.
 */
#ifndef SKV_TREE_SWEEP_H
#define SKV_TREE_SWEEP_H

#include "tree/search.h"

typedef struct SkvSweep
{
	SkvTree *tree;
	uint32 pass;
	bool look_only;
	BlockNumber next;
	bool found; /* a leaf, since the sweep last started over from block 0 */

	/* The leaf last returned. */
	SkvNode *leaf;
	BlockNumber block;
} SkvSweep;

/* Starts a sweep.  One that only looks writes nothing, needs no lock, and may miss or repeat
 * entries that move. */
extern void skv_sweep_begin(SkvSweep *sweep, SkvTree *tree, bool look_only);

/*
 * Allocates the entries of another marked leaf, valid until the next call;
 * false at the end.  Every entry whose leaf was marked when the sweep began is
 * returned, even if a split moves it meanwhile.
 */
extern bool skv_sweep_next(SkvSweep *sweep, SkvRefs *entries);

/* Says that a returned leaf has no dead entry left.  Its mark is cleared unless a writer has come
 * since. */
extern void skv_sweep_settle(SkvSweep *sweep, BlockNumber block);

/* Says instead that it may have, so that its mark must stay.  Only skv_sweep_reap() needs to be
 * told. */
extern void skv_sweep_keep(SkvSweep *sweep, BlockNumber block);

/* The pinned image of a block if that is now a leaf of the tree, else NULL.  The page is locked. */
extern SkvNode *skv_leaf_of_page(SkvTree *tree, SkvPage page);

#endif
