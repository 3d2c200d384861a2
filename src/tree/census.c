/*
 * census.c
 *		Describing each pack of a tree's leaves.
 */
#include "postgres.h"

#include "tree/builder.h"
#include "tree/census.h"
#include "tree/level.h"

typedef struct Census
{
	void (*visit)(void *arg, const SkvPackInfo *info);
	void *arg;
	MemoryContext context; /* the caller's */
} Census;

static void
describe_leaf(void *arg, SkvSpine *spine, const SkvSpot *spot)
{
	const Census *census = arg;
	SkvNode *leaf = skv_spine_end(spine)->node;
	int nitems = leaf->npacks + leaf->nsingles;

	MemoryContextSwitchTo(census->context);
	for (int number = 1; number <= nitems; number++)
	{
		const SkvItem *item = &leaf->items[number];
		SkvPackInfo info;

		info.block = leaf->name.block;
		memcpy(info.label, leaf->contents + item->offset + offsetof(SkvItemHeader, label),
			   SKV_LABEL_SIZE);
		info.pack = skv_node_item(leaf, spine->tree->file, number);
		info.stored_size = item->stored;
		info.unmerged = number > leaf->npacks || skv_awaits_compression(spine->tree, info.pack);
		census->visit(census->arg, &info);
	}
}

void
skv_tree_census(SkvTree *tree, void (*visit)(void *arg, const SkvPackInfo *info), void *arg)
{
	Census census = {visit, arg, CurrentMemoryContext};

	skv_visit_level(tree, 0, describe_leaf, &census);
}
