/*
 * merge.c
 *		Repacking runs of neighbouring leaves.
 *
 * A window of siblings is read under share locks and drafted under none.  Only
 * then are the parent and the leaves locked, for as long as sealing takes; if a
 * writer has changed one meanwhile, the window is given up.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "base/fault.h"
#include "cascade/space.h"
#include "tree/cache.h"
#include "tree/edit.h"
#include "tree/install.h"
#include "tree/merge.h"
#include "tree/sweep.h"

/* A leaf this full is worth no repacking, and one this sparse is worth joining even with room to
 * spare. */
#define FULL 0.9
#define SPARSE 0.35

#define ATTEMPTS 3

typedef struct Leaf
{
	SkvNode *node; /* pinned */
	size_t len;
	double fill;
	SkvPageMarks marks;
	const SkvField *low; /* its separator, or NULL for the first leaf of the tree */
} Leaf;

/* Some children of one parent, from just before a place on. */
typedef struct Window
{
	SkvSpine spine;
	int count;
	int at; /* the leaf that holds the place */
	Leaf leaves[SKV_MAX_DRAFTS + 1];
	const SkvField *high; /* the separator after the last of them, or NULL */
} Window;

typedef struct Merger
{
	SkvTree *tree;
	bool everything;
	bool may_grow;
	uint32 closed;
	int64 rewritten;
	MemoryContext context; /* of one window */
	SkvEntry position; /* the key to go on from, in the caller's context; no fields for the start */
} Merger;

static SkvSpot
spot_at(SkvTree *tree, const SkvField *key)
{
	return skv_spot(tree, key, key != NULL ? tree->nkeys : 0, key != NULL);
}

static const SkvField *
key_of(SkvTree *tree, SkvRef ref)
{
	return ref.pack != NULL ? skv_ref_entry(ref, tree->nkeys).fields : NULL;
}

static void
add_leaf(Window *window, const SkvStep *step, const SkvField *low)
{
	SkvNode *node = step->node;

	skv_node_pin(node);
	window->leaves[window->count++] = (Leaf){
		node, node->len, skv_leaf_fill(node->len, node->npacks), step->page.header->marks, low};
}

static void
read_children(Window *window, const SkvSpot *spot)
{
	SkvTree *tree = spot->tree;
	SkvNode *parent = skv_spine_end(&window->spine)->node;
	SkvRefs children = skv_node_refs(tree, parent);
	int at = skv_refs_before(spot, children.refs + 1, children.count - 1);
	int next = Max(at - 1, 0);

	window->at = at - next;
	for (; next < children.count && window->count < (int) lengthof(window->leaves); next++)
	{
		SkvField child = skv_ref_field(children.refs[next], tree->nkeys);
		SkvStep step = skv_step_lock(tree, skv_child_block(tree, parent, child), 0, false);

		add_leaf(window, &step, key_of(tree, next > 0 ? children.refs[next] : window->spine.low));
		skv_step_release(&step);
	}
	if (next < children.count)
		window->high = key_of(tree, children.refs[next]);
}

static void
read_window(Window *window, const SkvSpot *spot)
{
	window->count = window->at = 0;
	skv_spine_lock(&window->spine, spot, 1, SKV_SHARED);
	window->high = key_of(spot->tree, window->spine.high);
	if (window->spine.bottom == 0)
		add_leaf(window, skv_spine_end(&window->spine), NULL);
	else
		read_children(window, spot);
	skv_spine_unlock(&window->spine);
}

static void
release_window(Window *window)
{
	for (int i = 0; i < window->count; i++)
		skv_node_unpin(window->leaves[i].node);
	skv_spine_release(&window->spine);
}

static bool
is_due(const Merger *merger, const SkvPageMarks *marks)
{
	return (marks->marks & SKV_MARK_UNMERGED) &&
		   (merger->everything || marks->written_at <= merger->closed);
}

/* Rows that come in order are packed tight; leaves that take random puts are left their room. */
static bool
packs_tight(const Merger *merger)
{
	return merger->everything || merger->tree->policy.append;
}

static bool
is_worth_joining(const Merger *merger, const Leaf *leaf)
{
	if (leaf->marks.marks & SKV_MARK_UNMERGED)
		return is_due(merger, &leaf->marks);
	return leaf->fill < (packs_tight(merger) ? FULL : SPARSE);
}

static bool
draft_leaves(const Merger *merger, const Leaf *leaves, int count, SkvDrafts *out)
{
	SkvEdits none = {SKV_EDIT_PUT, NULL, 0, 0, true};
	SkvBuilder builder;

	skv_builder_begin(&builder, merger->tree,
					  packs_tight(merger) ? SKV_LAY_FULL
					  : count > 1		  ? SKV_LAY_ROOMY
										  : SKV_LAY_EVEN,
					  merger->tree->policy.codec);
	for (int i = 0; i < count; i++)
		skv_fold(&builder, leaves[i].node, &none);
	skv_builder_finish(&builder);
	*out = builder.out;
	return !builder.overflowed && out->count > 0 && (out->count <= count || merger->may_grow);
}

static bool
is_unchanged(const SkvStep *step, const Leaf *leaf)
{
	return step->page.block == leaf->node->name.block && step->node->key_id == leaf->node->key_id &&
		   step->node->len == leaf->len;
}

static void
add_marks(SkvPageMarks *marks, const SkvStep *step)
{
	if (step->page.header->marks.marks & SKV_MARK_UNPURGED)
		*marks = step->page.header->marks;
}

/* Locks the further leaves of a plan, as long as each is still the next child of the spine's
 * parent. */
static bool
lock_siblings(SkvSpine *spine, const Leaf *leaves, int count, SkvPlan *plan)
{
	SkvTree *tree = spine->tree;

	for (int i = 1; i < count; i++)
	{
		SkvSpot spot = skv_spot(tree, leaves[i].low, tree->nkeys, false);
		SkvChoice before = skv_node_choose(&spot, spine->steps[1].node);
		SkvStep *step = &plan->siblings[plan->nsiblings];

		if (before.child != leaves[i - 1].node->name.block || before.high.pack == NULL ||
			skv_child_block(tree, spine->steps[1].node, skv_ref_field(before.high, tree->nkeys)) !=
				leaves[i].node->name.block)
			return false;
		*step = skv_step_lock(tree, leaves[i].node->name.block, 0, true);
		plan->nsiblings++;
		if (!is_unchanged(step, &leaves[i]))
			return false;
		add_marks(&plan->marks, step);
	}
	return true;
}

static bool
install_drafts(Merger *merger, const Leaf *leaves, int count, const SkvDrafts *drafts)
{
	SkvTree *tree = merger->tree;
	SkvSpot spot = spot_at(tree, leaves[0].low);
	SkvStep siblings[SKV_MAX_DRAFTS];
	SkvPlan plan = {.new = *drafts, .siblings = siblings};
	SkvSpine spine;
	uint64 parent_key_id = 0;
	int full = -1;

	skv_fault_point("merge-drafted");
	skv_file_lock(tree->file, SKV_LOCK_BOUNDARIES);
	skv_spine_lock(&spine, &spot, 0, count > 1 || drafts->count > 1 ? 1 : 0);
	add_marks(&plan.marks, &spine.steps[0]);
	if (is_unchanged(&spine.steps[0], &leaves[0]) && lock_siblings(&spine, leaves, count, &plan))
		full = skv_install(&spine, &plan);
	if (full > 0)
		parent_key_id = spine.steps[full].node->key_id;
	for (int i = 0; i < plan.nsiblings; i++)
		skv_step_release(&siblings[i]);
	skv_spine_release(&spine);
	skv_file_unlock(tree->file, SKV_LOCK_BOUNDARIES);

	if (full > 0 && merger->may_grow)
		skv_split_inner(&spot, full, parent_key_id);
	if (full != 0)
		return false;
	merger->rewritten += count;
	skv_fault_point("merge-installed");
	return true;
}

/* Chooses the leaves to repack, around the one at the window's place, and drafts their successors.
 */
static int
draft_window(const Merger *merger, const Window *window, int *first, SkvDrafts *drafts)
{
	const Leaf *leaves = window->leaves;
	int at = window->at;
	bool due = is_due(merger, &leaves[at].marks);
	int end = at + 1;

	*first = at > 0 && is_worth_joining(merger, &leaves[at - 1]) ? at - 1 : at;
	if (!due && (!merger->everything || *first == at))
		return 0;
	while (end < window->count && end - *first < SKV_MAX_DRAFTS &&
		   (merger->everything || is_worth_joining(merger, &leaves[end])))
		end++;

	for (; end - *first > 1 && end > at; end--)
		if (draft_leaves(merger, leaves + *first, end - *first, drafts) &&
			(packs_tight(merger) || drafts->count < end - *first))
			return end - *first;
	*first = at;
	return due && draft_leaves(merger, leaves + at, 1, drafts) ? 1 : 0;
}

static void
move_to(Merger *merger, const SkvField *key)
{
	SkvEntry old = merger->position;
	MemoryContext caller = MemoryContextSwitchTo(MemoryContextGetParent(merger->context));

	merger->position =
		skv_entry_copy(&(SkvEntry){unconstify(SkvField *, key), merger->tree->nkeys});
	MemoryContextSwitchTo(caller);
	if (old.fields != NULL)
		pfree(old.fields);
}

typedef enum Outcome
{
	NOTHING_TO_DO,
	MERGED,
	DISTURBED
} Outcome;

/* Merges around the position and, unless a writer got in the way and it may retry, moves past. */
static Outcome
merge_window(Merger *merger, bool may_retry, bool *at_end)
{
	MemoryContext caller = MemoryContextSwitchTo(merger->context);
	SkvSpot spot = spot_at(merger->tree, merger->position.fields);
	Outcome outcome = NOTHING_TO_DO;
	SkvDrafts drafts;
	Window window;
	int first;
	int count;

	CHECK_FOR_INTERRUPTS();
	read_window(&window, &spot);
	count = draft_window(merger, &window, &first, &drafts);
	if (count > 0)
		outcome =
			install_drafts(merger, window.leaves + first, count, &drafts) ? MERGED : DISTURBED;

	if (outcome != DISTURBED || !may_retry)
	{
		int next = outcome == MERGED ? first + count : window.at + 1;
		const SkvField *key = next < window.count ? window.leaves[next].low : window.high;

		*at_end = key == NULL;
		if (key != NULL)
			move_to(merger, key);
	}
	release_window(&window);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(merger->context);
	return outcome;
}

/* Goes on in key order: to the end of the tree, or else of this run of due leaves. */
static void
merge_from_position(Merger *merger)
{
	bool at_end = false;
	int attempts = 0;

	while (!at_end)
	{
		Outcome outcome = merge_window(merger, ++attempts < ATTEMPTS, &at_end);

		if (outcome != DISTURBED || attempts == ATTEMPTS)
			attempts = 0;
		if (outcome == NOTHING_TO_DO && !merger->everything)
			break;
	}
}

static void
begin_merge(Merger *merger, SkvTree *tree)
{
	memset(merger, 0, sizeof(*merger));
	merger->tree = tree;
	merger->context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv merge", ALLOCSET_DEFAULT_SIZES);
	skv_tree_prepare_write(tree);
}

static int64
end_merge(Merger *merger)
{
	if (merger->position.fields != NULL)
		pfree(merger->position.fields);
	MemoryContextDelete(merger->context);
	return merger->rewritten;
}

/* Sets the position to a block's least key, if that is a leaf of this tree and is due. */
static bool
move_to_block(Merger *merger, BlockNumber block)
{
	SkvTree *tree = merger->tree;
	SkvPage page = skv_page_lock_any(tree->file, block, false);
	SkvNode *leaf = is_due(merger, &page.header->marks) ? skv_leaf_of_page(tree, page) : NULL;
	SkvField key[SKV_MAX_KEY_FIELDS];
	SkvRef first;

	skv_page_unlock(page);
	if (leaf == NULL)
		return false;
	first = skv_node_end(tree, leaf, false);
	if (first.pack != NULL)
	{
		skv_ref_fields(first, tree->nkeys, key);
		move_to(merger, key);
	}
	skv_node_unpin(leaf);
	return first.pack != NULL;
}

int64
skv_tree_merge_marked(SkvTree *tree, TimestampTz closed, bool may_grow)
{
	BlockNumber block = 0;
	Merger merger;

	if (!skv_file_exists(tree->file))
		return 0;
	begin_merge(&merger, tree);
	merger.may_grow = may_grow;
	merger.closed = (uint32) (closed / USECS_PER_SEC);
	while ((block = skv_next_marked(tree->file, SKV_MARK_UNMERGED, block + 1)) !=
		   InvalidBlockNumber)
	{
		CHECK_FOR_INTERRUPTS();
		if (move_to_block(&merger, block))
			merge_from_position(&merger);
	}
	return end_merge(&merger);
}

int64
skv_tree_merge_all(SkvTree *tree)
{
	Merger merger;

	if (!skv_file_exists(tree->file))
		return 0;
	begin_merge(&merger, tree);
	merger.everything = merger.may_grow = true;
	merge_from_position(&merger);
	return end_merge(&merger);
}
