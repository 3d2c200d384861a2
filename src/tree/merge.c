/*
 * merge.c
 *		Repacking runs of neighbouring leaves.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "base/fault.h"
#include "cascade/space.h"
#include "tree/cache.h"
#include "tree/edit.h"
#include "tree/merge.h"
#include "tree/sweep.h"
#include "tree/window.h"

/* A leaf this full is worth no repacking, and one this sparse is worth joining even with room to
 * spare. */
#define FULL 0.9
#define SPARSE 0.35

#define ATTEMPTS 3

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
is_worth_joining(const Merger *merger, const SkvWindowLeaf *leaf)
{
	if (leaf->marks.marks & SKV_MARK_UNMERGED)
		return is_due(merger, &leaf->marks);
	return leaf->fill < (packs_tight(merger) ? FULL : SPARSE);
}

static bool
draft_leaves(const Merger *merger, const SkvWindowLeaf *leaves, int count, SkvDrafts *out)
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
install_drafts(Merger *merger, const SkvWindowLeaf *leaves, int count, const SkvDrafts *drafts)
{
	SkvReplacement replacement = {leaves, count, *drafts, .may_grow = merger->may_grow};

	skv_fault_point("merge-drafted");
	if (!skv_window_replace(merger->tree, &replacement))
		return false;
	merger->rewritten += count;
	skv_fault_point("merge-installed");
	return true;
}

/* Chooses the leaves to repack, around the one at the window's place, and drafts their successors.
 */
static int
draft_window(const Merger *merger, const SkvWindow *window, int *first, SkvDrafts *drafts)
{
	const SkvWindowLeaf *leaves = window->leaves;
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
	Outcome outcome = NOTHING_TO_DO;
	SkvDrafts drafts;
	SkvWindow window;
	int first;
	int count;

	CHECK_FOR_INTERRUPTS();
	skv_window_read(&window, merger->tree, merger->position.fields, 1, SKV_MAX_DRAFTS);
	count = draft_window(merger, &window, &first, &drafts);
	if (count > 0)
		outcome =
			install_drafts(merger, window.leaves + first, count, &drafts) ? MERGED : DISTURBED;

	if (outcome != DISTURBED || !may_retry)
	{
		int next = outcome == MERGED ? first + count : window.at + 1;
		const SkvField *key = skv_window_bound(&window, next);

		*at_end = key == NULL;
		if (key != NULL)
			move_to(merger, key);
	}
	skv_window_release(&window);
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
