/*
 * edit.c
 *		The one loop through which entries are put, removed and replaced.
 *
 * A step locks one leaf and appends single packs to it, if it can.  Otherwise
 * it drafts the leaf's successors while holding that lock alone.  If they also
 * change the parent, it lets go, descends again with the locks that they need,
 * and installs them provided that the leaf is as it was.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "tree/append.h"
#include "tree/cache.h"
#include "tree/cursor.h"
#include "tree/edit.h"
#include "tree/plan.h"
#include "tree/predicate.h"
#include "tree/reseal.h"

/* Bounds the edits that one step looks at, by number and by raw size. */
#define STEP_ENTRIES 32768
#define STEP_BYTES ((size_t) 1024 * 1024)

void
skv_tree_prepare_write(SkvTree *tree)
{
	if (!skv_file_ready(tree->file))
		skv_page_corrupt(tree->file, SKV_META_BLOCK, "The file has no metapage.");
	if (tree->file->borrowed)
		skv_trees_adopt(tree->file);
}

static SkvPageMarks
marks_after(const SkvEditStep *step)
{
	SkvPage page = step->spine.steps[0].page;

	return step->editor->kind == SKV_EDIT_PUT ? skv_marks_after_put(step->tree, page)
											  : page.header->marks;
}

static int
edits_for_leaf(const SkvEditStep *step)
{
	const SkvEntry *entries = step->editor->entries + step->first;
	int run = step->editor->run > 0 ? step->editor->run : STEP_ENTRIES;
	int count = Min(step->editor->count - step->first, Min(run, STEP_ENTRIES));
	SkvField high[SKV_MAX_KEY_FIELDS];
	SkvSpot spot = skv_spot(step->tree, high, step->tree->nkeys, false);
	size_t bytes = 0;

	if (count > 1 && step->spine.high.pack != NULL)
	{
		skv_ref_fields(step->spine.high, step->tree->nkeys, high);
		count = 1 + skv_entries_before(&spot, entries + 1, count - 1);
	}
	for (int i = 1; i < count; i++)
	{
		bytes += skv_entry_size(&entries[i]);
		if (bytes > STEP_BYTES)
			return i;
	}
	return count;
}

/* The leaf may have split, or be another, so it need not have them all. */
static void
select_present(SkvEditStep *step)
{
	SkvRefs present = skv_node_refs(step->tree, step->leaf);

	for (int i = 0; i < present.count && step->count < step->nlooked; i++)
	{
		int number = step->first + step->count;

		if (!skv_ref_starts_with(present.refs[i], step->editor->entries[number].fields,
								 step->tree->nkeys))
			continue;
		step->entries[step->count] = step->editor->entries[number];
		step->numbers[step->count++] = number;
	}
}

static void
select_edits(SkvEditStep *step)
{
	SkvEditor *editor = step->editor;

	step->leaf = step->spine.steps[0].node;
	step->nlooked = editor->path != NULL ? editor->count - step->first : edits_for_leaf(step);
	step->entries = palloc(step->nlooked * sizeof(SkvEntry));
	step->numbers = palloc(step->nlooked * sizeof(int));
	step->count = 0;
	editor->found.pack = NULL;
	if (editor->path != NULL)
	{
		select_present(step);
		return;
	}
	for (int i = step->first; i < step->first + step->nlooked; i++)
	{
		if (editor->accept != NULL && !editor->accept(editor, &step->spine, i))
			continue;
		step->entries[step->count] = editor->entries[i];
		step->numbers[step->count++] = i;
	}
}

static bool
try_append(SkvEditStep *step)
{
	return step->editor->kind == SKV_EDIT_PUT && !skv_is_bulk(step) &&
		   skv_try_append(step->tree, &step->spine.steps[0], step->spine.high.pack == NULL,
						  step->entries, step->count);
}

static bool
still_holds(const SkvEditStep *step, const SkvAttempt *attempt)
{
	return attempt->valid && attempt->key_id == step->leaf->key_id &&
		   attempt->len == step->leaf->len && attempt->naccepted == step->count &&
		   attempt->nlooked == step->nlooked;
}

/* Records that the first `count` accepted edits were made, and returns the next edit to look at. */
static int
record_made(const SkvEditStep *step, int count, int *nmade)
{
	for (int i = 0; i < count && step->editor->made != NULL; i++)
		step->editor->made[step->numbers[i]] = true;
	*nmade += count;
	return count == step->count ? step->first + step->nlooked : step->numbers[count];
}

/* Edits the leaf of edit number `first`, and returns the next edit to look at. */
static int
edit_leaf(SkvEditor *editor, int first, int *nmade)
{
	SkvTree *tree = editor->tree;
	SkvSpot spot = skv_spot(tree, editor->entries[first].fields, tree->nkeys, true);
	SkvAttempt attempt = {.valid = false};
	SkvNode *drafted_from = NULL;
	bool holds_boundaries = false;
	int top = 0;
	int next = -1;
	SkvEditStep step;

	spot.path = editor->path;
	step.editor = editor;
	step.tree = tree;
	step.first = first;
	while (next < 0)
	{
		int full = 0;
		uint64 full_key_id = 0;

		skv_spine_lock(&step.spine, &spot, 0, top);
		select_edits(&step);
		if (step.count > 0 && editor->kind == SKV_EDIT_PUT)
			skv_check_leaf_readers(tree, step.leaf, step.entries, step.count, editor->flags);

		if (step.count == 0 || (!still_holds(&step, &attempt) && try_append(&step)))
			next = record_made(&step, step.count, nmade);
		else
		{
			if (!still_holds(&step, &attempt))
			{
				/* The drafts point into the image, which must outlast the spine. */
				if (drafted_from != NULL)
					skv_node_unpin(drafted_from);
				skv_node_pin(drafted_from = step.leaf);
				skv_plan_edits(&step, &attempt);
			}
			attempt.plan.marks = marks_after(&step);
			attempt.plan.added = attempt.plan.adds && attempt.nmade == 1 ? step.entries : NULL;
			if (skv_plan_top(&step.spine, &attempt.plan) > top)
				top = skv_plan_top(&step.spine, &attempt.plan);
			else if ((full = skv_install(&step.spine, &attempt.plan)) == 0)
				next = record_made(&step, attempt.nmade, nmade);
			else
				full_key_id = step.spine.steps[full].node->key_id;
		}
		skv_spine_release(&step.spine);

		if (full != 0)
			skv_split_inner(&spot, full, full_key_id);
		if (top == SKV_MAX_HEIGHT && !holds_boundaries)
		{
			skv_file_lock(tree->file, SKV_LOCK_BOUNDARIES);
			holds_boundaries = true;
		}
		CHECK_FOR_INTERRUPTS();
	}
	editor->emptied |= attempt.valid && attempt.plan.new.count == 0;
	if (attempt.run > 0)
		editor->run = attempt.run;
	if (holds_boundaries)
		skv_file_unlock(tree->file, SKV_LOCK_BOUNDARIES);
	if (drafted_from != NULL)
		skv_node_unpin(drafted_from);
	return next;
}

int
skv_edit(SkvEditor *editor)
{
	MemoryContext context;
	MemoryContext caller;
	int nmade = 0;

	if (editor->count == 0)
		return 0;
	skv_tree_prepare_write(editor->tree);
	context = AllocSetContextCreate(CurrentMemoryContext, "securekv edit", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);
	for (int next = 0; next < editor->count;)
	{
		MemoryContextReset(context);
		next = edit_leaf(editor, next, &nmade);
		skv_tree_usage.edits++;
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return nmade;
}
