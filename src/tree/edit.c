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
#include "utils/rel.h"

#include "tree/append.h"
#include "tree/cache.h"
#include "tree/cursor.h"
#include "tree/edge.h"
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

/* The quick codec's packs are about a third larger, so it is not tried on more than this. */
#define QUICK_START (SKV_ROOMY_SIZE * 3 / 4)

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
	int run;   /* for the editor, once the plan has been carried out; or 0 */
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

static SkvPageMarks
marks_after(const Step *step)
{
	SkvPage page = step->spine.steps[0].page;

	return step->editor->kind == SKV_EDIT_PUT ? skv_marks_after_put(step->tree, page)
											  : page.header->marks;
}

static int
edits_for_leaf(const Step *step)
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

static bool
try_append(Step *step)
{
	return step->editor->kind == SKV_EDIT_PUT && !is_bulk(step) &&
		   skv_try_append(step->tree, &step->spine.steps[0], step->spine.high.pack == NULL,
						  step->entries, step->count);
}

/* Whether the first edit comes after an entry; true if there is none. */
static bool
follows(const Step *step, SkvRef entry)
{
	return entry.pack == NULL ||
		   skv_compare_ref(step->tree, entry, step->entries[0].fields, step->tree->nkeys) < 0;
}

/* Whether it comes after all in the leaf. */
static bool
follows_all(const Step *step)
{
	return skv_edge_is_past(step->tree, step->leaf, step->entries[0].fields) ||
		   follows(step, skv_node_end(step->tree, step->leaf, true));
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

static size_t
packed_size(const SkvNode *leaf)
{
	return leaf->nsingles > 0 ? leaf->items[1 + leaf->npacks].offset : leaf->len;
}

static double
packed_fill(const SkvNode *leaf)
{
	return skv_leaf_fill(packed_size(leaf), leaf->npacks - 1);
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

	if (step->spine.height == 0 ||
		skv_leaf_fill(step->leaf->len, step->leaf->npacks) < (singly ? 0.5 : 0.95) ||
		(!singly && step->leaf->nsingles > 0) || !follows_all(step))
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

static bool
is_in_order(const Step *step)
{
	return step->editor->kind == SKV_EDIT_PUT && follows(step, last_packed_entry(step)) &&
		   (step->leaf->npacks > 0 || step->spine.high.pack == NULL);
}

/* As many entries as fill all the drafts but two, which are for the leaf's own and for a bad guess.
 */
static int
run_to_try(const SkvBuilder *builder)
{
	double filled = 0;

	for (int i = 0; i < builder->out.count; i++)
		filled += skv_leaf_fill(skv_draft_size(builder->out.drafts[i]),
								builder->out.drafts[i]->header.npacks);
	return (int) Max(LEAST_RUN, (double) builder->placed * (SKV_MAX_DRAFTS - 2) / Max(filled, 1));
}

/* Plans a fold with as many of the edits as one change can hold; false if that is none. */
static bool
plan_fold(const Step *step, Attempt *attempt, SkvCodec codec, bool repack)
{
	SkvEdits edits = {step->editor->kind, step->entries, step->count, false, repack};
	bool is_put = edits.kind == SKV_EDIT_PUT;
	bool in_order = is_in_order(step);
	bool at_end = in_order && follows_all(step);
	SkvLayoutGoal goal = in_order ? SKV_LAY_FULL : is_put ? SKV_LAY_ROOMY : SKV_LAY_EVEN;
	bool fills_leaves = is_bulk(step) && step->nlooked == step->editor->run;

	edits.break_before = in_order && !is_bulk(step) && packed_fill(step->leaf) > CLOSING_FILL;
	while (edits.count > 0)
	{
		SkvBuilder builder;
		int64 dropped;

		skv_builder_begin(&builder, step->tree, fills_leaves ? SKV_LAY_FULL : goal, codec);
		dropped = skv_fold(&builder, step->leaf, &edits);
		skv_builder_finish(&builder);
		dropped -= builder.placed;
		if (fills_leaves || (dropped > 0 && !at_end && is_bulk(step)))
			attempt->run = run_to_try(&builder);

		/* New entries at the very end can be left for the next step. */
		if (dropped == 0 || (at_end && dropped < edits.count))
		{
			attempt->plan.new = builder.out;
			attempt->nmade = edits.count - (int) dropped;
			return true;
		}
		fills_leaves = is_bulk(step);
		edits.count =
			fills_leaves ? Min(run_to_try(&builder), edits.count * 3 / 4) : edits.count / 2;
	}
	return false;
}

/* Whether a leaf is taking scattered puts, and is likely to have room for the quick codec's packs.
 */
static bool
suits_quick_codec(const Step *step)
{
	SkvNode *leaf = step->leaf;
	SkvCodec codec = step->tree->policy.codec;

	if (codec == SKV_CODEC_NONE || codec == SKV_QUICK_CODEC || leaf->nsingles == 0 ||
		leaf->npacks == 0 || is_bulk(step) || is_in_order(step))
		return false;
	return packed_size(leaf) <= QUICK_START ||
		   skv_pack_codec(skv_node_item(leaf, step->tree->file, 1)) == SKV_QUICK_CODEC;
}

/*
 * A leaf that is being written will soon be read and folded again.  So it may spend
 * room that it has anyway on the quick codec; but it is never split for that.
 */
static bool
plan_compressed_fold(const Step *step, Attempt *attempt)
{
	bool quick = suits_quick_codec(step);
	const SkvDrafts *new = &attempt->plan.new;

	if (quick && plan_fold(step, attempt, SKV_QUICK_CODEC, false) &&
		(new->count == 0 || (new->count == 1 && skv_draft_size(new->drafts[0]) <= SKV_ROOMY_SIZE)))
		return true;
	attempt->nmade = 0;
	return plan_fold(step, attempt, step->tree->policy.codec, quick);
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
	if (may_compress && plan_compressed_fold(step, attempt))
	{
		if (step->editor->kind == SKV_EDIT_REMOVE)
			plan_removal_marks(step, attempt);
		return;
	}
	if (skv_split_as_is(tree, step->leaf, share, &attempt->plan.new) ||
		(!may_compress && plan_fold(step, attempt, SKV_CODEC_NONE, false)) ||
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
		if (step.count > 0 && editor->kind == SKV_EDIT_PUT)
			skv_check_leaf_readers(tree, step.leaf->name.block, editor->flags);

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
