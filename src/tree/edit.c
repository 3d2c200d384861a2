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
#include "storage/predicate.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "tree/cache.h"
#include "tree/cursor.h"
#include "tree/edit.h"
#include "tree/install.h"
#include "tree/reseal.h"
#include "tree/split.h"

/* Bounds the edits that one step looks at, by number and by raw size. */
#define STEP_ENTRIES 32768
#define STEP_BYTES ((size_t) 1024 * 1024)

/* A bulk load that brings a leaf fewer entries than this appends them like any other writer. */
#define LEAST_RUN 16

/* Entries that arrive in order start a new leaf once full packs take this much of the last. */
#define CLOSING_FILL 0.78

/* A leaf that removals leave emptier than this is marked for the next merge. */
#define UNDERFULL 0.3

/* What a step has worked out for a leaf.  It holds while the leaf and the edits for it are the
 * same. */
typedef struct Attempt
{
	bool valid;
	uint64 key_id;
	size_t len;
	int naccepted;
	int nlooked;

	SkvPlan plan;
	int nmade; /* how many of the accepted edits the plan makes */
} Attempt;

typedef struct Step
{
	SkvEditor *editor;
	SkvTree *tree;
	int first;
	SkvSpine spine;
	SkvNode *leaf;

	int nlooked;	   /* edits from `first` on that belong in this leaf */
	SkvEntry *entries; /* those of them that were accepted */
	int *numbers;
	int count;
} Step;

void
skv_tree_prepare_write(SkvTree *tree)
{
	if (!skv_file_ready(tree->file))
		skv_page_corrupt(tree->file, SKV_META_BLOCK, "The file has no metapage.");
	if (tree->file->borrowed)
		skv_trees_adopt(tree->file);
}

double
skv_leaf_fill(size_t len, int npacks)
{
	return Max((double) len / SKV_PAGE_CAPACITY, (double) npacks / SKV_NODE_PACKS);
}

SkvPageMarks
skv_marks_for_purge(SkvTree *tree, SkvPage page)
{
	SkvPageMarks marks = page.header->marks;

	if ((marks.marks & SKV_MARK_UNPURGED) == 0)
		marks.pass = skv_file_pass(tree->file);
	marks.marks |= SKV_MARK_UNPURGED;
	marks.touched = true;
	return marks;
}

/* An append epoch is dated by its first put; otherwise single packs wait until the puts stop. */
static SkvPageMarks
marks_after(const Step *step)
{
	SkvPage page = step->spine.steps[0].page;
	SkvPageMarks marks = page.header->marks;

	if (step->editor->kind != SKV_EDIT_PUT)
		return marks;
	if (step->tree->marks)
		marks = skv_marks_for_purge(step->tree, page);
	if (!step->tree->policy.append || (marks.marks & SKV_MARK_UNMERGED) == 0)
		marks.written_at = (uint32) (GetCurrentTimestamp() / USECS_PER_SEC);
	return marks;
}

static int
edits_for_leaf(const Step *step)
{
	const SkvEntry *entries = step->editor->entries + step->first;
	int count = Min(step->editor->count - step->first, STEP_ENTRIES);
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

static void
select_edits(Step *step)
{
	SkvEditor *editor = step->editor;

	step->leaf = step->spine.steps[0].node;
	step->nlooked = edits_for_leaf(step);
	step->entries = palloc(step->nlooked * sizeof(SkvEntry));
	step->numbers = palloc(step->nlooked * sizeof(int));
	step->count = 0;
	for (int i = step->first; i < step->first + step->nlooked; i++)
	{
		if (editor->accept != NULL && !editor->accept(editor, &step->spine, i))
			continue;
		step->entries[step->count] = editor->entries[i];
		step->numbers[step->count++] = i;
	}
}

static bool
is_bulk(const Step *step)
{
	return (step->editor->flags & SKV_PUT_PACKED) &&
		   (step->count >= LEAST_RUN || step->spine.high.pack == NULL);
}

/* Encodes the edits as single packs, or returns NULL if they are to go into full ones. */
static SkvPlainItem *
as_singles(const Step *step)
{
	SkvPlainItem *items;

	if (step->editor->kind != SKV_EDIT_PUT || is_bulk(step) || step->count > SKV_MAX_ITEMS)
		return NULL;
	items = palloc(step->count * sizeof(SkvPlainItem));
	for (int i = 0; i < step->count; i++)
		items[i] = skv_single_item(step->tree, 0, &step->entries[i]);
	return items;
}

static bool
try_append(Step *step)
{
	SkvPlainItem *items = as_singles(step);
	int most = step->tree->policy.append ? SKV_MAX_ITEMS : SKV_NODE_SINGLES;
	SkvPageMarks marks;
	SkvChange change;

	if (items == NULL || skv_node_is_blank(step->leaf) ||
		!skv_singles_fit(step->leaf, items, step->count, most))
		return false;
	marks = marks_after(step);
	marks.marks |= SKV_MARK_UNMERGED;
	skv_change_begin(&change, step->tree->file);
	skv_append_singles(&change, &step->spine.steps[0], items, step->count, &marks);
	skv_change_commit(&change);
	return true;
}

/* Whether the first edit comes after an entry; true if there is none. */
static bool
follows(const Step *step, SkvRef entry)
{
	return entry.pack == NULL ||
		   skv_compare_ref(step->tree, entry, step->entries[0].fields, step->tree->nkeys) < 0;
}

static SkvRef
last_packed_entry(const Step *step)
{
	SkvRef last = {NULL, 0};

	if (step->leaf->npacks > 0)
	{
		last.pack = skv_node_item(step->leaf, step->tree->file, step->leaf->npacks);
		last.row = skv_pack_count(last.pack) - 1;
	}
	return last;
}

static double
packed_fill(const SkvNode *leaf)
{
	return skv_leaf_fill(leaf->nsingles > 0 ? leaf->items[1 + leaf->npacks].offset : leaf->len,
						 leaf->npacks - 1);
}

/* Plans a leaf that holds only the first edit, as a single pack. */
static void
plan_lone_single(const Step *step, Attempt *attempt)
{
	SkvDraft *draft = skv_draft_new(step->tree, 0);

	skv_draft_add_single(draft, skv_single_item(step->tree, 0, &step->entries[0]));
	draft->first = step->entries[0].fields;
	attempt->plan.new = (SkvDrafts){1, {draft}};
	attempt->nmade = 1;
}

/* Plans new leaves after a full one, which is then neither rewritten nor given a new key. */
static bool
plan_following(const Step *step, Attempt *attempt)
{
	bool singly = step->tree->policy.append && !is_bulk(step);
	SkvBuilder builder;

	if (step->spine.height == 0 || !follows(step, skv_node_end(step->tree, step->leaf, true)) ||
		skv_leaf_fill(step->leaf->len, step->leaf->npacks) < (singly ? 0.5 : 0.95) ||
		(!singly && step->leaf->nsingles > 0))
		return false;

	attempt->plan.follow = true;
	if (singly)
	{
		plan_lone_single(step, attempt);
		return true;
	}

	skv_builder_begin(&builder, step->tree, SKV_LAY_FULL, step->tree->policy.codec);
	for (int i = 0; i < step->count; i++)
		skv_builder_add(&builder, step->entries[i]);
	builder.separator_bytes = SKV_MAX_KEY_SIZE; /* the first draft needs one too */
	skv_builder_finish(&builder);
	attempt->plan.new = builder.out;
	attempt->nmade = (int) builder.placed;
	return true;
}

/* Plans a fold with as many of the edits as one change can hold; false if that is none. */
static bool
plan_fold(const Step *step, Attempt *attempt, SkvCodec codec)
{
	SkvEdits edits = {step->editor->kind, step->entries, step->count, false, false};
	bool is_put = edits.kind == SKV_EDIT_PUT;
	bool in_order = is_put && follows(step, last_packed_entry(step)) &&
					(step->leaf->npacks > 0 || step->spine.high.pack == NULL);
	bool at_end = in_order && follows(step, skv_node_end(step->tree, step->leaf, true));
	SkvLayoutGoal goal = in_order ? SKV_LAY_FULL : is_put ? SKV_LAY_ROOMY : SKV_LAY_EVEN;

	edits.break_before = in_order && !is_bulk(step) && packed_fill(step->leaf) > CLOSING_FILL;
	for (; edits.count > 0; edits.count /= 2)
	{
		SkvBuilder builder;
		int64 dropped;

		skv_builder_begin(&builder, step->tree, goal, codec);
		dropped = skv_fold(&builder, step->leaf, &edits);
		skv_builder_finish(&builder);
		dropped -= builder.placed;

		/* New entries at the very end can be left for the next step. */
		if (dropped == 0 || (at_end && dropped < edits.count))
		{
			attempt->plan.new = builder.out;
			attempt->nmade = edits.count - (int) dropped;
			return true;
		}
	}
	return false;
}

static void
plan_removal_marks(const Step *step, Attempt *attempt)
{
	SkvRef first = skv_node_end(step->tree, step->leaf, false);
	SkvDraft *draft = attempt->plan.new.count == 1 ? attempt->plan.new.drafts[0] : NULL;

	attempt->plan.first_removed =
		skv_compare_ref(step->tree, first, step->entries[0].fields, step->tree->nkeys) == 0;
	if (draft != NULL && step->spine.height > 0 &&
		skv_leaf_fill(skv_draft_size(draft), draft->header.npacks) < UNDERFULL)
		draft->unmerged = true;
}

/* A plan that makes none of the edits only splits the leaf, for the next step to try again. */
static void
plan_step(const Step *step, Attempt *attempt)
{
	SkvTree *tree = step->tree;
	bool is_put = step->editor->kind == SKV_EDIT_PUT;
	bool may_compress = !is_put || !tree->policy.append || is_bulk(step);
	double share = step->spine.high.pack == NULL && is_put ? 0.9 : 0.5;

	*attempt = (Attempt){.valid = true,
						 .key_id = step->leaf->key_id,
						 .len = step->leaf->len,
						 .naccepted = step->count,
						 .nlooked = step->nlooked};
	if (is_put && !is_bulk(step) && step->leaf->npacks + step->leaf->nsingles == 0)
	{
		plan_lone_single(step, attempt);
		return;
	}
	if (is_put && plan_following(step, attempt))
		return;
	if (may_compress && plan_fold(step, attempt, tree->policy.codec))
	{
		if (step->editor->kind == SKV_EDIT_REMOVE)
			plan_removal_marks(step, attempt);
		return;
	}
	if (skv_split_as_is(tree, step->leaf, share, &attempt->plan.new) ||
		(!may_compress && plan_fold(step, attempt, SKV_CODEC_NONE)) ||
		skv_split_through_pack(tree, step->leaf, &attempt->plan.new))
		return;
	ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
					errmsg("could not split block %u of \"%s\"", step->leaf->name.block,
						   RelationGetRelationName(tree->file->rel)),
					errhint("Rebuild the table with VACUUM FULL.")));
}

static bool
still_holds(const Step *step, const Attempt *attempt)
{
	return attempt->valid && attempt->key_id == step->leaf->key_id &&
		   attempt->len == step->leaf->len && attempt->naccepted == step->count &&
		   attempt->nlooked == step->nlooked;
}

/* Records that the first `count` accepted edits were made, and returns the next edit to look at. */
static int
record_made(const Step *step, int count, int *nmade)
{
	for (int i = 0; i < count && step->editor->made != NULL; i++)
		step->editor->made[step->numbers[i]] = true;
	*nmade += count;
	return count == step->count ? step->first + step->nlooked : step->numbers[count];
}

static void
check_serializable_readers(const Step *step)
{
	if (step->editor->kind == SKV_EDIT_PUT && step->tree->predicate_rel != NULL &&
		(step->editor->flags & SKV_PUT_NO_CONFLICT) == 0)
		CheckForSerializableConflictIn(step->tree->predicate_rel, NULL,
									   step->leaf->name.block + step->tree->predicate_base);
}

/* Edits the leaf of edit number `first`, and returns the next edit to look at. */
static int
edit_leaf(SkvEditor *editor, int first, int *nmade)
{
	SkvTree *tree = editor->tree;
	SkvSpot spot = skv_spot(tree, editor->entries[first].fields, tree->nkeys, true);
	Attempt attempt = {.valid = false};
	SkvNode *drafted_from = NULL;
	bool holds_boundaries = false;
	int top = 0;
	int next = -1;
	Step step;

	step.editor = editor;
	step.tree = tree;
	step.first = first;
	while (next < 0)
	{
		int full = 0;
		uint64 full_key_id = 0;

		skv_spine_lock(&step.spine, &spot, 0, top);
		select_edits(&step);
		if (step.count > 0)
			check_serializable_readers(&step);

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
				plan_step(&step, &attempt);
			}
			attempt.plan.marks = marks_after(&step);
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
