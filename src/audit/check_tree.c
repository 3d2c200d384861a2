/*
 * check_tree.c
 *		Walking the trees of a file, beside writers and through damage.
 *
 * Each leaf is reached by a fresh descent with lock coupling, as a cursor's is,
 * so the separators passed are its true bounds.  The upper bound is noted before
 * each step down: if that node is damaged, the walk goes on after its range.
 * Every separator is the lower bound of one leaf, and is checked there.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "audit/check_cascade.h"
#include "audit/check_node.h"
#include "audit/check_tree.h"
#include "cascade/keys.h"
#include "cascade/path.h"
#include "tree/cache.h"
#include "tree/spine.h"

typedef struct Walk
{
	const SkvFileCheck *check;
	MemoryContext context;
	BlockNumber nblocks;
	bits8 *reached; /* a bit for each of them */

	SkvTree *tree;
	SkvSite site;
	SkvEntry position;					/* no fields at the start */
	SkvEntry next;						/* no fields at the end */
	uint64 checked[SKV_MAX_HEIGHT + 1]; /* the key id of the last inner node of each level */
} Walk;

/* A descent, with every node on the way pinned until the subtransaction ends. */
typedef struct Descent
{
	SkvStep step;
	SkvRef low;
	SkvRef high;
	BlockNumber low_block; /* where that separator is kept */
	BlockNumber blocks[SKV_MAX_HEIGHT + 1];
	int depth;
} Descent;

static void
forget_key(SkvEntry *key)
{
	if (key->fields != NULL)
		pfree(key->fields);
	*key = (SkvEntry){NULL, 0};
}

static void
note_next(Walk *walk, SkvRef high)
{
	SkvEntry key = skv_ref_entry(high, walk->tree->nkeys);
	MemoryContext caller = MemoryContextSwitchTo(walk->context);

	forget_key(&walk->next);
	walk->next = skv_entry_copy(&key);
	MemoryContextSwitchTo(caller);
}

static void
enter(Walk *walk, Descent *descent, BlockNumber block, int level)
{
	for (int i = 0; i < descent->depth; i++)
		if (descent->blocks[i] == block)
			skv_page_corrupt(walk->tree->file, walk->site.block,
							 "It points to one of its ancestors.");
	if (block == SKV_META_BLOCK || skv_place_of(block).level > 0)
		skv_page_corrupt(walk->tree->file, walk->site.block, "It points to a page of keys.");
	if (block < walk->nblocks)
		walk->reached[block / BITS_PER_BYTE] |= 1 << (block % BITS_PER_BYTE);

	descent->blocks[descent->depth++] = walk->site.block = block;
	descent->step = skv_step_lock(walk->tree, block, level, false);
}

static void
check_bounds(Walk *walk, const Descent *descent, SkvRefs entries, int first)
{
	if (entries.count <= first)
		return;
	if ((descent->low.pack != NULL &&
		 skv_compare_refs(walk->tree, entries.refs[first], descent->low) < 0) ||
		(descent->high.pack != NULL &&
		 skv_compare_refs(walk->tree, entries.refs[entries.count - 1], descent->high) >= 0))
		skv_report_fault(walk->check->faults, walk->site,
						 "It has a key outside the range that its parent gives it.");
}

static void
step_down(Walk *walk, Descent *descent, const SkvSpot *spot)
{
	SkvStep parent = descent->step;
	int level = parent.node->header.level;
	SkvChoice choice;

	if (walk->checked[level] != parent.node->key_id)
		check_bounds(walk, descent, skv_check_node(walk->check->faults, walk->tree, parent.node),
					 1);
	walk->checked[level] = parent.node->key_id;

	choice = skv_node_choose(spot, parent.node);
	if (choice.low.pack != NULL)
	{
		descent->low = choice.low;
		descent->low_block = parent.page.block;
	}
	if (choice.high.pack != NULL)
		note_next(walk, descent->high = choice.high);
	enter(walk, descent, choice.child, level - 1);
	skv_page_unlock(parent.page);
}

static void
check_least_entry(Walk *walk, const Descent *descent, SkvRefs entries)
{
	if (entries.count == 0 && descent->depth > 1)
		skv_report_fault(walk->check->faults, walk->site, "It is an empty leaf, and not a root.");
	else if (descent->low.pack != NULL &&
			 !skv_same_fields(descent->low, entries.refs[0], walk->tree->nkeys))
		skv_report_fault(walk->check->faults, walk->site,
						 "Its separator in block %u is not the key of its least entry.",
						 descent->low_block);
}

static void
check_next_leaf(void *arg)
{
	Walk *walk = arg;
	SkvEntry from = walk->position;
	SkvSpot spot = skv_spot(walk->tree, from.fields, from.nfields, from.nfields > 0);
	Descent descent = {.depth = 0};
	SkvCheckedLeaf leaf = {.tree = walk->tree};
	int seen;

	enter(walk, &descent, SKV_ROOT_BLOCK(walk->tree->number), -1);
	while (descent.step.node->header.level > 0)
		step_down(walk, &descent, &spot);
	leaf.site = walk->site;
	leaf.node = descent.step.node;
	leaf.unpurged = (descent.step.page.header->marks.marks & SKV_MARK_UNPURGED) != 0;
	skv_page_unlock(descent.step.page);
	skv_node_discard(descent.step.node);

	leaf.entries = skv_check_node(walk->check->faults, walk->tree, descent.step.node);
	check_bounds(walk, &descent, leaf.entries, 0);
	check_least_entry(walk, &descent, leaf.entries);

	/* A merge may have joined it to the last leaf. */
	spot.after = false;
	seen = skv_refs_before(&spot, leaf.entries.refs, leaf.entries.count);
	leaf.entries.refs += seen;
	leaf.entries.count -= seen;
	if (walk->check->visit != NULL)
		walk->check->visit(walk->check->arg, &leaf);
}

static void
walk_tree(Walk *walk, SkvTree *tree)
{
	walk->tree = tree;
	do
	{
		(void) skv_attempt(walk->check->faults, &walk->site, check_next_leaf, walk);
		forget_key(&walk->position);
		walk->position = walk->next;
		walk->next = (SkvEntry){NULL, 0};
	} while (walk->position.fields != NULL);
}

/* Nothing leaves a page without its key changing. */
bool
skv_leaf_is_current(const SkvCheckedLeaf *leaf, bool *unpurged)
{
	SkvPage page = skv_page_lock_any(leaf->tree->file, leaf->node->name.block, false);
	bool same = page.header->key_id == leaf->node->key_id;

	if (unpurged != NULL)
		*unpurged = (page.header->marks.marks & SKV_MARK_UNPURGED) != 0;
	skv_page_unlock(page);
	return same;
}

/* A page that keeps its key keeps its entries, and so must be where their keys lead. */
static void
check_reachable(Walk *walk, SkvNode *node)
{
	SkvTree *tree = &walk->check->trees[node->header.tree];
	SkvRefs entries = skv_check_node(walk->check->faults, tree, node);
	int level = node->header.level;
	SkvSpine spine;
	SkvSpot spot;

	/* A crash can strand an inner node that has lost its last child.  It holds no key. */
	if (entries.count <= (level > 0))
		return;
	spot = skv_spot(tree, skv_ref_entry(entries.refs[level > 0], tree->nkeys).fields, tree->nkeys,
					true);
	skv_spine_lock(&spine, &spot, level, SKV_SHARED);
	skv_spine_unlock(&spine);
	if (skv_spine_end(&spine)->page.block != node->name.block &&
		skv_leaf_is_current(&(SkvCheckedLeaf){.tree = tree, .node = node}, NULL))
		skv_report_fault(walk->check->faults, walk->site, "Its tree does not lead to it.");
}

/* Such a page is free, lies below a damaged one, was written behind the walk, or is lost. */
static void
check_unreached_page(void *arg)
{
	Walk *walk = arg;
	SkvFile *file = walk->check->trees[0].file;
	SkvPage page = skv_page_lock_any(file, walk->site.block, false);
	SkvNode *node = page.header->kind == SKV_PAGE_DATA ? skv_node_get(file, page) : NULL;

	skv_page_unlock(page);
	if (node == NULL)
		return;
	skv_node_discard(node);
	if (node->header.tree >= walk->check->ntrees ||
		node->header.nkeys != walk->check->trees[node->header.tree].nkeys)
		skv_page_corrupt(file, page.block, "It belongs to no tree of the file.");
	check_reachable(walk, node);
}

void
skv_check_file(const SkvFileCheck *check)
{
	SkvFile *file = check->trees[0].file;
	Walk walk = {check, CurrentMemoryContext, .site = skv_site(file->rel, SKV_META_BLOCK)};

	skv_cache_reset();
	skv_forget_derived_keys();
	walk.nblocks = skv_check_cascade(check->faults, file);
	if (walk.nblocks == 0)
		return;
	walk.reached = palloc0(walk.nblocks / BITS_PER_BYTE + 1);
	for (int i = 0; i < check->ntrees; i++)
		walk_tree(&walk, &check->trees[i]);

	for (BlockNumber block = 1; block < walk.nblocks; block++)
	{
		walk.site.block = block;
		if (((walk.reached[block / BITS_PER_BYTE] >> (block % BITS_PER_BYTE)) & 1) == 0)
			(void) skv_attempt(check->faults, &walk.site, check_unreached_page, &walk);
	}
	pfree(walk.reached);
}
