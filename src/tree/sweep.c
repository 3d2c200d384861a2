/*
 * sweep.c
 *		The batch-delete log: marks on leaves, found through the cascade.
 *
 * Marked leaves are visited in block order, and stamped with the sweep's pass;
 * but a run of them is followed in key order, so that it can be merged as it is purged.
 * A split can move entries to a block that the sweep has gone by, but both
 * halves inherit the old stamp, and one of them stays where it was (a root's
 * halves both move, but to later blocks).  So the
 * sweep goes round until it meets no old stamp.  A leaf that is first marked
 * during the sweep gets the new stamp, so writers cannot keep it going.
 *
 * A writer marks a leaf after it has changed the version tuple and before it
 * commits.  The sweep resets `touched` before it looks at version tuples, and
 * clears the mark only if that is still reset: either it saw the writer's
 * change, or the writer's mark came later and stands.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "cascade/change.h"
#include "cascade/space.h"
#include "tree/cache.h"
#include "tree/spine.h"
#include "tree/sweep.h"

void
skv_sweep_begin(SkvSweep *sweep, SkvTree *tree, bool look_only)
{
	memset(sweep, 0, sizeof(*sweep));
	sweep->tree = tree;
	sweep->look_only = look_only;
	if (!skv_file_ready(tree->file))
		sweep->next = InvalidBlockNumber;
	else if (!look_only)
		sweep->pass = skv_file_next_pass(tree->file);
}

SkvNode *
skv_leaf_of_page(SkvTree *tree, SkvPage page)
{
	SkvNode *node;

	if (page.header->kind != SKV_PAGE_DATA)
		return NULL;
	node = skv_node_get(tree->file, page);
	if (node->header.tree == tree->number && node->header.level == 0)
		return node;
	skv_node_unpin(node);
	return NULL;
}

static void
visit(SkvSweep *sweep, BlockNumber block)
{
	SkvPage page = skv_page_lock_any(sweep->tree->file, block, !sweep->look_only);
	SkvPageMarks marks = page.header->marks;

	if (sweep->look_only || marks.pass != sweep->pass)
		sweep->leaf = skv_leaf_of_page(sweep->tree, page);
	sweep->block = block;
	sweep->found |= sweep->leaf != NULL;
	if (sweep->leaf != NULL && !sweep->look_only)
	{
		marks.marks |= SKV_MARK_UNPURGED;
		marks.pass = sweep->pass;
		marks.touched = false;
		skv_set_marks(sweep->tree->file, page, &marks);
	}
	skv_page_unlock(page);
}

/* Only a guess, as no lock is kept, at the leaf of a key; or with none, at the first. */
static BlockNumber
block_of(SkvTree *tree, const SkvField *key)
{
	SkvSpot spot = skv_spot(tree, key, key != NULL ? tree->nkeys : 0, key != NULL);
	BlockNumber block = SKV_ROOT_BLOCK(tree->number);
	SkvSpine spine;

	skv_spine_lock(&spine, &spot, 1, SKV_SHARED);
	if (spine.bottom > 0)
		block = skv_node_choose(&spot, skv_spine_end(&spine)->node).child;
	skv_spine_release(&spine);
	return block;
}

/* The leaf after the one last returned, or at the start the first; InvalidBlockNumber if none. */
static BlockNumber
neighbour(SkvSweep *sweep)
{
	SkvTree *tree = sweep->tree;
	SkvEntry limit = {NULL, 0};
	SkvRef first;

	if (sweep->leaf == NULL)
		return sweep->next == 0 ? block_of(tree, NULL) : InvalidBlockNumber;
	first = skv_node_end(tree, sweep->leaf, false);
	if (first.pack != NULL)
		limit = skv_tree_leaf_limit(tree, skv_ref_entry(first, tree->nkeys).fields);
	return limit.fields != NULL ? block_of(tree, limit.fields) : InvalidBlockNumber;
}

bool
skv_sweep_next(SkvSweep *sweep, SkvRefs *entries)
{
	BlockNumber near = sweep->look_only ? InvalidBlockNumber : neighbour(sweep);

	if (sweep->leaf != NULL)
		skv_node_unpin(sweep->leaf);
	sweep->leaf = NULL;

	CHECK_FOR_INTERRUPTS();
	if (near != InvalidBlockNumber &&
		skv_next_marked(sweep->tree->file, SKV_MARK_UNPURGED, near) == near)
		visit(sweep, near);
	while (sweep->leaf == NULL && sweep->next != InvalidBlockNumber)
	{
		BlockNumber block = skv_next_marked(sweep->tree->file, SKV_MARK_UNPURGED, sweep->next);

		CHECK_FOR_INTERRUPTS();
		if (block != InvalidBlockNumber)
		{
			sweep->next = block + 1;
			visit(sweep, block);
		}
		else
		{
			sweep->next = sweep->found && !sweep->look_only ? 0 : InvalidBlockNumber;
			sweep->found = false;
		}
	}
	if (sweep->leaf != NULL)
		*entries = skv_node_refs(sweep->tree, sweep->leaf);
	return sweep->leaf != NULL;
}

void
skv_sweep_settle(SkvSweep *sweep, BlockNumber block)
{
	SkvPage page = skv_page_lock_any(sweep->tree->file, block, true);
	SkvPageMarks marks = page.header->marks;

	if ((marks.marks & SKV_MARK_UNPURGED) && marks.pass == sweep->pass && !marks.touched)
	{
		marks.marks &= ~SKV_MARK_UNPURGED;
		skv_set_marks(sweep->tree->file, page, &marks);
	}
	skv_page_unlock(page);
}

void
skv_sweep_keep(SkvSweep *sweep, BlockNumber block)
{
	SkvPage page = skv_page_lock_any(sweep->tree->file, block, true);
	SkvPageMarks marks = page.header->marks;

	if ((marks.marks & SKV_MARK_UNPURGED) && !marks.touched)
	{
		marks.touched = true;
		skv_set_marks(sweep->tree->file, page, &marks);
	}
	skv_page_unlock(page);
}
