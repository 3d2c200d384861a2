/*
 * sift.c
 *		Removing entries wherever they lie, with no search for their keys.
 *
 * Leaves are reached by the numbers of the children on the way down, and entries
 * are known by their bytes.  Writers only add nodes, so a path that their splits
 * have outdated leads to the same leaf or to an earlier one, and misses nothing.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "base/scratch.h"
#include "tree/cache.h"
#include "tree/edit.h"
#include "tree/sift.h"

typedef struct Sifter
{
	SkvTree *tree;
	SkvSieve sieve;
	void *arg;
	SkvPath path;
	int64 removed;
} Sifter;

/* False if the path led to the last leaf. */
static bool
advance(SkvPath *path)
{
	for (int level = 1; level <= path->height; level++)
	{
		if (++path->child[level] < path->nchildren[level])
			return true;
		path->child[level] = 0;
	}
	return false;
}

/* Says whether the path is done with: it leads to the leaf that was offered, and that is clean. */
static bool
sift_leaf(Sifter *sifter, SkvNode *leaf)
{
	SkvTree *tree = sifter->tree;
	SkvRefs entries = skv_node_refs(tree, leaf);
	bool *doomed = palloc0(entries.count * sizeof(bool));
	SkvEntry *keys = palloc(entries.count * sizeof(SkvEntry));
	SkvEditor editor = {
		.tree = tree, .kind = SKV_EDIT_SIFT, .entries = keys, .path = &sifter->path};
	int removed;

	sifter->sieve(sifter->arg, entries, doomed);
	for (int i = 0; i < entries.count; i++)
		if (doomed[i])
			keys[editor.count++] = skv_ref_entry(entries.refs[i], tree->nkeys);
	removed = skv_edit(&editor);
	sifter->removed += removed;
	return removed == editor.count && !editor.emptied;
}

int64
skv_tree_sift(SkvTree *tree, SkvSieve sieve, void *arg)
{
	Sifter sifter = {.tree = tree, .sieve = sieve, .arg = arg};
	SkvSpot spot = {.tree = tree, .path = &sifter.path};
	bool more = skv_file_ready(tree->file);

	while (more)
	{
		MemoryContext caller = skv_enter_scratch();
		SkvSpine spine;

		CHECK_FOR_INTERRUPTS();
		skv_spine_lock(&spine, &spot, 0, SKV_SHARED);
		skv_spine_unlock(&spine);
		if (sift_leaf(&sifter, spine.steps[0].node))
			more = advance(&sifter.path);
		skv_node_discard(spine.steps[0].node);
		skv_spine_release(&spine);
		skv_leave_scratch(caller);
	}
	return sifter.removed;
}
