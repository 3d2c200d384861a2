/*
 * spine.c
 *		Descents with lock coupling.
 *
 * A child is locked before its parent is let go, and a change of structure
 * locks the same pages from the top down, on a standby too.  So a descent never
 * meets a node that has just been split, merged or freed, and the separators
 * that it passed are that node's true bounds.  Nodes therefore need no fence
 * keys, which would be further copies of user keys to erase, and no sibling
 * links.
 */
#include "postgres.h"

#include "tree/cache.h"
#include "tree/spine.h"

/* A level of -1 is a root's, which may be any. */
SkvStep
skv_step_lock(SkvTree *tree, BlockNumber block, int level, bool exclusive)
{
	SkvStep step;

	step.page = skv_page_lock(tree->file, block, SKV_PAGE_DATA, exclusive);
	step.locked = true;
	step.node = skv_node_get(tree->file, step.page);
	if (step.node->header.tree != tree->number ||
		(step.node->header.nkeys != tree->nkeys && !skv_node_is_blank(step.node)) ||
		(level >= 0 && step.node->header.level != level))
		skv_page_corrupt(tree->file, block, "It is not the node that its parent points to.");
	return step;
}

static void
unlock_step(SkvStep *step)
{
	if (step->locked)
		skv_page_unlock(step->page);
	step->locked = false;
}

void
skv_step_release(SkvStep *step)
{
	unlock_step(step);
	skv_node_unpin(step->node);
}

static SkvStep
lock_root(SkvTree *tree, int top)
{
	SkvStep root = skv_step_lock(tree, SKV_ROOT_BLOCK(tree->number), -1, false);

	if (root.node->header.level > top)
		return root;
	skv_step_release(&root);
	return skv_step_lock(tree, SKV_ROOT_BLOCK(tree->number), -1, true);
}

/* An older image of a page, put back on disk, can point up the tree; locking that would hang. */
static void
check_no_cycle(const SkvSpine *spine, int level, BlockNumber child)
{
	for (int above = level; above <= spine->height; above++)
		if (spine->steps[above].page.block == child)
			skv_page_corrupt(spine->tree->file, spine->steps[level].page.block,
							 "It points to one of its ancestors.");
}

void
skv_spine_lock(SkvSpine *spine, const SkvSpot *spot, int bottom, int top)
{
	SkvStep root = lock_root(spot->tree, top);
	int level = root.node->header.level;

	/* A path means nothing under a root that has split. */
	if (unlikely(spot->path != NULL) && spot->path->height != level)
		*spot->path = (SkvPath){.height = level};

	spine->tree = spot->tree;
	spine->height = level;
	spine->bottom = Min(bottom, level);
	spine->top = Min(top, level);
	spine->low = spine->high = (SkvRef){NULL, 0};
	spine->steps[level] = root;

	for (; level > spine->bottom; level--)
	{
		SkvChoice choice = skv_node_choose(spot, spine->steps[level].node);

		if (choice.low.pack != NULL)
			spine->low = choice.low;
		if (choice.high.pack != NULL)
			spine->high = choice.high;
		check_no_cycle(spine, level, choice.child);
		spine->steps[level - 1] =
			skv_step_lock(spine->tree, choice.child, level - 1, level - 1 <= top);
		if (level > top)
			unlock_step(&spine->steps[level]);
	}
}

void
skv_spine_unlock(SkvSpine *spine)
{
	for (int level = spine->bottom; level <= spine->height; level++)
		unlock_step(&spine->steps[level]);
}

void
skv_spine_release(SkvSpine *spine)
{
	for (int level = spine->bottom; level <= spine->height; level++)
		skv_step_release(&spine->steps[level]);
}
