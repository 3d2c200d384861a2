/*
 * spine.h
 *		Descending a tree: the nodes from its root down to one place.
 */
#ifndef SKV_TREE_SPINE_H
#define SKV_TREE_SPINE_H

#include "tree/search.h"

/* For `top`: lock nothing exclusively. */
#define SKV_SHARED (-1)

typedef struct SkvStep
{
	SkvNode *node; /* pinned */
	SkvPage page;
	bool locked;
} SkvStep;

typedef struct SkvSpine
{
	SkvTree *tree;
	int height; /* the root's level */
	int bottom; /* the level at which it ends */
	int top;	/* the levels up to this one are locked exclusively */

	/* The separators around the bottom node; no pack at an end of the tree. */
	SkvRef low;
	SkvRef high;

	SkvStep steps[SKV_MAX_HEIGHT + 1]; /* by level */
} SkvSpine;

/*
 * Descends to the node of level `bottom` that holds a place, or to the root if
 * that is lower, and leaves it locked, as well as its ancestors up to `top`.
 * The file must be ready.
 */
extern void skv_spine_lock(SkvSpine *spine, const SkvSpot *spot, int bottom, int top);

/* Locks a child of a locked node, and checks that it belongs there. */
extern SkvStep skv_step_lock(SkvTree *tree, BlockNumber block, int level, bool exclusive);

/* Unlocks a step if it is locked, and unpins it. */
extern void skv_step_release(SkvStep *step);

/* Unlocks the pages; the images, and so the separators, stay. */
extern void skv_spine_unlock(SkvSpine *spine);

/* Unlocks and unpins. */
extern void skv_spine_release(SkvSpine *spine);

static inline SkvStep *
skv_spine_end(SkvSpine *spine)
{
	return &spine->steps[spine->bottom];
}

#endif
