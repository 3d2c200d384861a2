/*
 * move.c
 *		Moving nodes from the end of a file to free pages, so that the file can be cut short.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "cascade/meta.h"
#include "cascade/path.h"
#include "cascade/space.h"
#include "tree/edit.h"
#include "tree/install.h"
#include "tree/level.h"
#include "tree/merge.h"

static void
move_node(void *arg, SkvSpine *seen, const SkvSpot *spot)
{
	BlockNumber length = *(const BlockNumber *) arg;
	SkvFile *file = spot->tree->file;
	SkvPlan plan = {.new.count = 1, .relocate = true};
	SkvSpine spine;
	SkvStep *step;

	if (skv_spine_end(seen)->page.block < length)
		return;
	skv_spine_lock(&spine, spot, seen->bottom, seen->bottom + 1);
	step = skv_spine_end(&spine);
	if (spine.bottom < spine.height && skv_next_marked(file, SKV_MARK_FREE, 0) < step->page.block)
	{
		plan.marks = step->page.header->marks;
		plan.new.drafts[0] = skv_draft_of_node(file, step->node);
		plan.new.drafts[0]->unmerged = (plan.marks.marks & SKV_MARK_UNMERGED) != 0;

		/* If the parent lacks room for its own entries as one pack, the node stays. */
		(void) skv_install(&spine, &plan);
	}
	skv_spine_release(&spine);
}

static bool
has_nodes_from(SkvFile *file, BlockNumber block)
{
	SkvMeta meta;

	skv_meta_read(file, &meta);
	for (; block < meta.nblocks; block++)
	{
		CHECK_FOR_INTERRUPTS();
		if (skv_place_of(block).level == 0 && skv_next_marked(file, SKV_MARK_FREE, block) != block)
			return true;
	}
	return false;
}

void
skv_tree_move_down(SkvTree *tree)
{
	BlockNumber length;

	if (!skv_file_exists(tree->file))
		return;
	skv_tree_prepare_write(tree);
	length = skv_file_used_blocks(tree->file);
	if (!has_nodes_from(tree->file, length))
		return;
	for (int level = skv_tree_height(tree) - 1; level >= 0; level--)
		skv_visit_level(tree, level, move_node, &length);
}
