/*
 * window.h
 *		Replacing a run of neighbouring leaves, beside readers and writers.
 *
 * The caller holds ShareUpdateExclusiveLock on the table.
 */
#ifndef SKV_TREE_WINDOW_H
#define SKV_TREE_WINDOW_H

#include "tree/install.h"

/* A leaf as it was read. */
typedef struct SkvWindowLeaf
{
	SkvNode *node; /* pinned */
	size_t len;
	double fill;
	SkvPageMarks marks;
	const SkvField *low; /* its separator, or NULL for the first leaf of the tree */
} SkvWindowLeaf;

/* Some children of one parent, from a place on, or from just before it. */
typedef struct SkvWindow
{
	SkvSpine spine;
	int count;
	int at; /* the leaf that holds the place */
	SkvWindowLeaf leaves[SKV_MAX_DRAFTS + 1];
	const SkvField *high; /* the separator after the last of them, or NULL */
} SkvWindow;

/* What is to become of some leaves of a window. */
typedef struct SkvReplacement
{
	const SkvWindowLeaf *leaves;
	int count;
	SkvDrafts new;
	bool first_removed; /* the least entry is not among them */
	bool may_grow;		/* a parent that lacks room is split, for the next attempt */

	/* Set if the sweep with this pass has found no other dead entry in leaves that it left
	 * untouched. */
	const uint32 *settles;
} SkvReplacement;

/* Reads up to `most` leaves from that of a key on, and `before` it 0 or 1.  NULL is the first key.
 */
extern void skv_window_read(SkvWindow *window, SkvTree *tree, const SkvField *key, int before,
							int most);

/* The separator before leaf `number`, which may be one past the last; NULL at an end of the tree.
 */
static inline const SkvField *
skv_window_bound(const SkvWindow *window, int number)
{
	return number < window->count ? window->leaves[number].low : window->high;
}

/* False, and nothing is changed, if a writer has come since they were read, or their parent does
 * not suit. */
extern bool skv_window_replace(SkvTree *tree, const SkvReplacement *replacement);

extern void skv_window_release(SkvWindow *window);

#endif
