/*
 * plan.c
 *		Drafting the successors of a leaf.
 *
 * The cheapest way comes first: new leaves after a full one; then a fold of the
 * edits and single packs into full packs; and last a split that makes no edit.
 */
#include "postgres.h"

#include "utils/rel.h"

#include "tree/edge.h"
#include "tree/plan.h"
#include "tree/split.h"
#include "tree/squeeze.h"

/* Entries that arrive in order start a new leaf once full packs take this much of the last. */
#define CLOSING_FILL 0.78

/* Keys count as rising within a leaf if this many have, and have passed few older entries. */
#define LEAST_RISE 3
#define RISE_PER_PASSED 8

/* They take along as many of the entries ahead of them as fill this much of a page, or twice that.
 */
#define AHEAD_FILL 0.08

/* The quick codec's packs are about a third larger, so it is not tried on more than this. */
#define QUICK_START (SKV_ROOMY_SIZE * 3 / 4)

/* Updates have made a leaf busy if it is full with this many single packs. */
#define BUSY_SINGLES 4

bool
skv_is_bulk(const SkvEditStep *step)
{
	return (step->editor->flags & SKV_PUT_PACKED) &&
		   (step->count >= SKV_LEAST_RUN || step->spine.high.pack == NULL);
}

/* Whether the first edit comes after an entry; true if there is none. */
static bool
follows(const SkvEditStep *step, SkvRef entry)
{
	return entry.pack == NULL ||
		   skv_compare_ref(step->tree, entry, step->entries[0].fields, step->tree->nkeys) < 0;
}

/* Whether it comes after all in the leaf. */
static bool
follows_all(const SkvEditStep *step)
{
	return skv_edge_is_past(step->tree, step->spine.steps[0].page, step->entries[0].fields) ||
		   follows(step, skv_node_end(step->tree, step->leaf, true));
}

static SkvRef
last_packed_entry(const SkvEditStep *step)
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
plan_lone_single(const SkvEditStep *step, SkvAttempt *attempt)
{
	SkvDraft *draft = skv_draft_new(step->tree, 0);

	skv_draft_add_single(draft, skv_single_item(step->tree, 0, &step->entries[0]));
	draft->first = step->entries[0].fields;
	attempt->plan.new = (SkvDrafts){1, {draft}};
	attempt->nmade = 1;
}

/* Plans new leaves after a full one, which is then neither rewritten nor given a new key. */
static bool
plan_following(const SkvEditStep *step, SkvAttempt *attempt)
{
	bool singly = step->tree->policy.append && !skv_is_bulk(step);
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

static SkvSpot
spot_before(const SkvEditStep *step, const SkvField *key)
{
	return skv_spot(step->tree, key, step->tree->nkeys, false);
}

static int
singles_before_edit(const SkvEditStep *step)
{
	SkvSpot spot = spot_before(step, step->entries[0].fields);
	SkvRefs singles = skv_node_singles(step->tree, step->leaf);

	return skv_refs_before(&spot, singles.refs, singles.count);
}

static int
packed_before(const SkvEditStep *step, const SkvField *key)
{
	SkvSpot spot = spot_before(step, key);

	return skv_packed_before(&spot, step->leaf);
}

/* Whether keys are rising toward greater ones that came earlier: the next tenant's, or stray rows.
 */
static bool
rises_within(const SkvEditStep *step)
{
	SkvField least[SKV_MAX_KEY_FIELDS];
	int risen;

	if (step->count != 1 || step->leaf->npacks == 0 || (step->editor->flags & SKV_PUT_UPDATE))
		return false;
	risen = singles_before_edit(step);
	if (risen < LEAST_RISE || 4 * risen < 3 * step->leaf->nsingles)
		return false;
	skv_ref_fields(skv_node_singles(step->tree, step->leaf).refs[0], step->tree->nkeys, least);
	return RISE_PER_PASSED *
			   (packed_before(step, step->entries[0].fields) - packed_before(step, least)) <=
		   risen;
}

/* Sessions that share a sequence overtake one another, so the last leaf goes by most of its puts.
 */
static bool
mostly_rises_at_end(const SkvEditStep *step)
{
	SkvField last[SKV_MAX_KEY_FIELDS];
	SkvSpot spot = spot_before(step, last);
	SkvRefs singles;

	if (step->spine.high.pack != NULL || step->count != 1 || (step->editor->flags & SKV_PUT_UPDATE))
		return false;
	singles = skv_node_singles(step->tree, step->leaf);
	skv_ref_fields(last_packed_entry(step), step->tree->nkeys, last);
	return 2 * skv_refs_before(&spot, singles.refs, singles.count) < singles.count;
}

static bool
is_in_order(const SkvEditStep *step)
{
	if (step->editor->kind != SKV_EDIT_PUT)
		return false;
	if (follows(step, last_packed_entry(step)))
		return step->leaf->npacks > 0 || step->spine.high.pack == NULL;
	return !skv_is_bulk(step) && (mostly_rises_at_end(step) || rises_within(step));
}

/* Where a fold of keys that come in order starts a new leaf, as SkvEdits has it. */
static int
choose_break(const SkvEditStep *step)
{
	SkvSpot end = skv_spot(step->tree, NULL, 0, true);
	double fill = packed_fill(step->leaf);
	int npacked;
	int passed;
	int before;
	int taken_along;

	if (fill <= CLOSING_FILL)
		return 0;
	npacked = skv_packed_before(&end, step->leaf);
	if (mostly_rises_at_end(step))
		return npacked + step->leaf->nsingles;
	passed = packed_before(step, step->entries[0].fields);
	before = passed + singles_before_edit(step);
	taken_along = (int) (npacked * AHEAD_FILL / fill) + 1;
	return npacked - passed > 2 * taken_along ? before + step->count + taken_along : before;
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
	return (int) Max(SKV_LEAST_RUN,
					 (double) builder->placed * (SKV_MAX_DRAFTS - 2) / Max(filled, 1));
}

/* Plans a fold with as many of the edits as one change can hold; false if that is none. */
static bool
plan_fold(const SkvEditStep *step, SkvAttempt *attempt, SkvCodec codec, bool repack)
{
	SkvEdits edits = {step->editor->kind, step->entries, step->count, 0, repack};
	bool is_put = edits.kind == SKV_EDIT_PUT;
	bool in_order = is_in_order(step);
	bool at_end = in_order && follows_all(step);
	bool keeps_room = is_put && (step->editor->flags & SKV_PUT_DENSE) == 0;
	SkvLayoutGoal goal = in_order ? SKV_LAY_FULL : keeps_room ? SKV_LAY_ROOMY : SKV_LAY_EVEN;
	bool fills_leaves = skv_is_bulk(step) && step->nlooked == step->editor->run;

	if (in_order && !skv_is_bulk(step))
		edits.break_at = choose_break(step);
	while (edits.count > 0)
	{
		SkvBuilder builder;
		int64 dropped;

		skv_builder_begin(&builder, step->tree, fills_leaves ? SKV_LAY_FULL : goal, codec);
		builder.open_end = in_order && step->spine.high.pack == NULL && !skv_is_bulk(step);
		dropped = skv_fold(&builder, step->leaf, &edits);
		skv_builder_finish(&builder);
		dropped -= builder.placed;
		if (fills_leaves || (dropped > 0 && !at_end && skv_is_bulk(step)))
			attempt->run = run_to_try(&builder);

		/* New entries at the very end can be left for the next step. */
		if (dropped == 0 || (at_end && dropped < edits.count))
		{
			if (!is_put && builder.out.count > 1 && (step->editor->flags & SKV_PUT_LARGER) == 0)
				skv_squeeze(step->tree, step->leaf, &builder.out);
			attempt->plan.new = builder.out;
			attempt->nmade = edits.count - (int) dropped;
			return true;
		}
		fills_leaves = skv_is_bulk(step);
		edits.count =
			fills_leaves ? Min(run_to_try(&builder), edits.count * 3 / 4) : edits.count / 2;
	}
	return false;
}

static bool
is_busy_with_updates(const SkvEditStep *step)
{
	return (step->editor->flags & SKV_PUT_UPDATE) && step->leaf->nsingles >= BUSY_SINGLES;
}

/* Whether a leaf is taking scattered puts, and is likely to have room for the quick codec's packs.
 */
static bool
suits_quick_codec(const SkvEditStep *step)
{
	SkvNode *leaf = step->leaf;
	SkvCodec codec = step->tree->policy.codec;

	if (codec == SKV_CODEC_NONE || codec == SKV_QUICK_CODEC || leaf->nsingles == 0 ||
		leaf->npacks == 0 || skv_is_bulk(step) || is_in_order(step))
		return false;
	return packed_size(leaf) <= QUICK_START || is_busy_with_updates(step) ||
		   skv_pack_codec(skv_node_item(leaf, step->tree->file, 1)) == SKV_QUICK_CODEC;
}

/*
 * A leaf that is being written will soon be read and folded again.  So it may spend
 * room that it has anyway on the quick codec.  Only updates have it split for that,
 * as they would soon split it anyway.
 */
static bool
plan_compressed_fold(const SkvEditStep *step, SkvAttempt *attempt)
{
	bool quick = suits_quick_codec(step);
	const SkvDrafts *new = &attempt->plan.new;

	if (quick && plan_fold(step, attempt, SKV_QUICK_CODEC, false) &&
		(new->count == 0 || is_busy_with_updates(step) ||
		 (new->count == 1 && skv_draft_size(new->drafts[0]) <= SKV_ROOMY_SIZE)))
		return true;
	attempt->nmade = 0;
	return plan_fold(step, attempt, step->tree->policy.codec, quick);
}

/* A sift goes by the separator itself: if the order has changed, its entry need not come first. */
static bool
removes_first(const SkvEditStep *step, int nmade)
{
	SkvTree *tree = step->tree;

	if (step->editor->kind == SKV_EDIT_REMOVE)
		return skv_compare_ref(tree, skv_node_end(tree, step->leaf, false), step->entries[0].fields,
							   tree->nkeys) == 0;
	for (int i = 0; i < nmade && step->spine.low.pack != NULL; i++)
		if (skv_ref_starts_with(step->spine.low, step->entries[i].fields, tree->nkeys))
			return true;
	return false;
}

static void
plan_removal_marks(const SkvEditStep *step, SkvAttempt *attempt)
{
	attempt->plan.first_removed = removes_first(step, attempt->nmade);
	if (step->spine.height > 0)
		skv_mark_if_underfull(&attempt->plan.new);
}

void
skv_plan_edits(const SkvEditStep *step, SkvAttempt *attempt)
{
	SkvTree *tree = step->tree;
	bool is_put = step->editor->kind == SKV_EDIT_PUT;
	bool may_compress = !is_put || !tree->policy.append || skv_is_bulk(step);
	double share = step->spine.high.pack == NULL && is_put ? 0.9 : 0.5;

	*attempt = (SkvAttempt){.valid = true,
							.key_id = step->leaf->key_id,
							.len = step->leaf->len,
							.naccepted = step->count,
							.nlooked = step->nlooked,
							.plan.adds = is_put};
	if (is_put && !skv_is_bulk(step) && !tree->fallible &&
		step->leaf->npacks + step->leaf->nsingles == 0)
	{
		plan_lone_single(step, attempt);
		return;
	}
	if (is_put && plan_following(step, attempt))
		return;
	if (may_compress && plan_compressed_fold(step, attempt))
	{
		if (!is_put && step->editor->kind != SKV_EDIT_REPLACE)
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
