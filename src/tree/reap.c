/*
 * reap.c
 *		A removal and a merge in one.
 *
 * A leaf that loses much would be written for that, with its parent for the sake of
 * a separator (E3), and then again to be joined to its neighbours.  Here a run of such
 * leaves is written once, with one new parent; dead leaves are only freed.  Whatever
 * does not suit is left to the plain removal, which always succeeds.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "base/fault.h"
#include "tree/edit.h"
#include "tree/reap.h"
#include "tree/window.h"

/* A leaf is worth merging if it loses one entry in so many. */
#define MUCH 3

typedef struct Reaper
{
	SkvSweep *sweep;
	SkvTree *tree;
	bool merge_follows;
	double ratio; /* of compression, as the last run had it */
	bool in_run;  /* the last one filled its window, and may go on */
	int removed;

	const SkvEntry *keys; /* those still to go */
	int count;
} Reaper;

/* Leaves to be replaced, and the keys of each. */
typedef struct Run
{
	SkvReplacement replacement;
	SkvEdits edits[SKV_MAX_DRAFTS];
	int nkeys;
} Run;

static int
keys_before(const Reaper *reaper, const SkvField *bound)
{
	SkvSpot spot = skv_spot(reaper->tree, bound, reaper->tree->nkeys, false);

	return bound != NULL ? skv_entries_before(&spot, reaper->keys, reaper->count) : reaper->count;
}

/* Adds the window's next leaf, if it is worth that and holds these very keys. */
static bool
extend_run(const Reaper *reaper, const SkvWindow *window, Run *run)
{
	int number = run->replacement.count;
	const SkvWindowLeaf *leaf = &window->leaves[number];
	const SkvEntry *keys = reaper->keys + run->nkeys;
	int count = keys_before(reaper, skv_window_bound(window, number + 1)) - run->nkeys;
	int nfields = reaper->tree->nkeys;
	SkvRefs entries;
	int found = 0;

	if (count == 0)
		return false;
	entries = skv_node_refs(reaper->tree, leaf->node);
	if (count < entries.count / MUCH + 1 &&
		!(reaper->merge_follows && (leaf->marks.marks & SKV_MARK_UNMERGED)))
		return false;
	for (int i = 0; i < entries.count && found < count; i++)
		found += skv_ref_starts_with(entries.refs[i], keys[found].fields, nfields);
	if (found < count)
		return false;

	if (number == 0)
		run->replacement.first_removed =
			skv_ref_starts_with(entries.refs[0], keys[0].fields, nfields);
	run->edits[number] = (SkvEdits){SKV_EDIT_SIFT, keys, count, 0, true};
	run->nkeys += count;
	run->replacement.count++;
	return true;
}

static void
find_run(const Reaper *reaper, SkvWindow *window, Run *run, int most)
{
	*run = (Run){.replacement = {.leaves = window->leaves, .settles = &reaper->sweep->pass}};
	skv_window_read(window, reaper->tree, reaper->keys[0].fields, 0, most);
	while (run->replacement.count < window->count && extend_run(reaper, window, run))
		CHECK_FOR_INTERRUPTS();
}

/* A purge must need no further page. */
static bool
draft_run(Reaper *reaper, const SkvWindow *window, Run *run)
{
	SkvReplacement *replacement = &run->replacement;
	SkvTree *tree = reaper->tree;
	SkvBuilder builder;

	skv_builder_begin(&builder, tree, tree->policy.append ? SKV_LAY_FULL : SKV_LAY_ROOMY,
					  tree->policy.codec);
	builder.most_leaves = replacement->count;
	builder.ratio = Max(builder.ratio, reaper->ratio);
	for (int i = 0; i < replacement->count; i++)
		skv_fold(&builder, replacement->leaves[i].node, &run->edits[i]);
	skv_builder_finish(&builder);
	reaper->ratio = builder.ratio;
	replacement->new = builder.out;
	if (window->spine.height > 0)
		skv_mark_if_underfull(&replacement->new);
	return !builder.overflowed && builder.out.count <= replacement->count;
}

/* Removes the keys of the next leaf, or of a run. */
static void
reap_next(Reaper *reaper)
{
	SkvWindow window;
	Run run;
	bool replaced;
	int count;

	/* The neighbours of a leaf that loses little are not even read. */
	find_run(reaper, &window, &run, reaper->in_run ? SKV_MAX_DRAFTS : 1);
	if (!reaper->in_run && run.nkeys > 0)
	{
		skv_window_release(&window);
		find_run(reaper, &window, &run, SKV_MAX_DRAFTS);
	}
	reaper->in_run = run.replacement.count == window.count && run.nkeys > 0;

	count = run.nkeys > 0 ? run.nkeys : keys_before(reaper, skv_window_bound(&window, 1));
	replaced = run.nkeys > 0 && draft_run(reaper, &window, &run);
	if (replaced)
	{
		skv_fault_point("reap-drafted");
		replaced = skv_window_replace(reaper->tree, &run.replacement);
	}
	skv_window_release(&window);

	reaper->removed += replaced ? count : skv_tree_remove(reaper->tree, reaper->keys, count);
	reaper->keys += count;
	reaper->count -= count;
}

int
skv_sweep_reap(SkvSweep *sweep, const SkvEntry *keys, int count, bool merge_follows)
{
	Reaper reaper = {sweep, sweep->tree, merge_follows, .keys = keys, .count = count};
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv reap", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	skv_tree_prepare_write(reaper.tree);
	while (reaper.count > 0)
	{
		CHECK_FOR_INTERRUPTS();
		reap_next(&reaper);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return reaper.removed;
}
