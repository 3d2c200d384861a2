/*
 * window.c
 *		Reading a run of sibling leaves, and putting drafts in their place.
 *
 * They are read under share locks and drafted under none.  Only then are the
 * parent and the leaves locked, for as long as sealing takes; if a writer has
 * changed one meanwhile, the drafts are given up.
 */
#include "postgres.h"

#include "tree/cache.h"
#include "tree/window.h"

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
add_leaf(SkvWindow *window, const SkvStep *step, const SkvField *low)
{
	SkvNode *node = step->node;

	skv_node_pin(node);
	window->leaves[window->count++] = (SkvWindowLeaf){
		node, node->len, skv_leaf_fill(node->len, node->npacks), step->page.header->marks, low};
}

static void
read_children(SkvWindow *window, const SkvSpot *spot, int before, int most)
{
	SkvTree *tree = spot->tree;
	SkvNode *parent = skv_spine_end(&window->spine)->node;
	SkvRefs children = skv_node_refs(tree, parent);
	int at = skv_refs_before(spot, children.refs + 1, children.count - 1);
	int next = Max(at - before, 0);

	window->at = at - next;
	for (; next < children.count && window->count < before + most; next++)
	{
		SkvField child = skv_ref_field(children.refs[next], tree->nkeys);
		SkvStep step = skv_step_lock(tree, skv_child_block(tree, parent, child), 0, false);

		add_leaf(window, &step, key_of(tree, next > 0 ? children.refs[next] : window->spine.low));
		skv_step_release(&step);
	}
	if (next < children.count)
		window->high = key_of(tree, children.refs[next]);
}

void
skv_window_read(SkvWindow *window, SkvTree *tree, const SkvField *key, int before, int most)
{
	SkvSpot spot = spot_at(tree, key);

	Assert(before + most <= (int) lengthof(window->leaves));
	window->count = window->at = 0;
	skv_spine_lock(&window->spine, &spot, 1, SKV_SHARED);
	window->high = key_of(tree, window->spine.high);
	if (window->spine.bottom == 0)
		add_leaf(window, skv_spine_end(&window->spine), NULL);
	else
		read_children(window, &spot, before, most);
	skv_spine_unlock(&window->spine);
}

void
skv_window_release(SkvWindow *window)
{
	for (int i = 0; i < window->count; i++)
		skv_node_unpin(window->leaves[i].node);
	skv_spine_release(&window->spine);
}

static bool
is_unchanged(const SkvStep *step, const SkvWindowLeaf *leaf)
{
	return step->page.block == leaf->node->name.block && step->node->key_id == leaf->node->key_id &&
		   step->node->len == leaf->len;
}

/* A sweep that is under way knows its leaves by their blocks, and must not settle these. */
static void
add_marks(SkvPageMarks *marks, const SkvStep *step, const uint32 *settles)
{
	const SkvPageMarks *own = &step->page.header->marks;

	if ((own->marks & SKV_MARK_UNPURGED) == 0 ||
		(settles != NULL && own->pass == *settles && !own->touched))
		return;
	*marks = *own;
	marks->touched = true;
}

/* Locks the further leaves, as long as each is still the next child of the spine's parent. */
static bool
lock_siblings(SkvSpine *spine, const SkvReplacement *replacement, SkvPlan *plan)
{
	const SkvWindowLeaf *leaves = replacement->leaves;
	SkvTree *tree = spine->tree;

	for (int i = 1; i < replacement->count; i++)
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
		add_marks(&plan->marks, step, replacement->settles);
	}
	return true;
}

/* A parent goes with its last child alone, as one record could not hold more. */
static bool
empties_parent(SkvSpine *spine, const SkvReplacement *replacement)
{
	return replacement->new.count == 0 && replacement->count > 1 &&
		   skv_node_refs(spine->tree, spine->steps[1].node).count == replacement->count;
}

/* What skv_plan_top() will say, before there is a spine to ask it with. */
static int
top_for(const SkvReplacement *replacement)
{
	if (replacement->new.count == 0 || replacement->first_removed)
		return SKV_MAX_HEIGHT;
	return replacement->count > 1 || replacement->new.count > 1 ? 1 : 0;
}

bool
skv_window_replace(SkvTree *tree, const SkvReplacement *replacement)
{
	SkvSpot spot = spot_at(tree, replacement->leaves[0].low);
	SkvStep siblings[SKV_MAX_DRAFTS];
	SkvPlan plan = {
		.new = replacement->new, .first_removed = replacement->first_removed, .siblings = siblings};
	SkvSpine spine;
	uint64 parent_key_id = 0;
	int full = -1;

	skv_file_lock(tree->file, SKV_LOCK_BOUNDARIES);
	skv_spine_lock(&spine, &spot, 0, top_for(replacement));
	add_marks(&plan.marks, &spine.steps[0], replacement->settles);
	if (is_unchanged(&spine.steps[0], &replacement->leaves[0]) &&
		lock_siblings(&spine, replacement, &plan) && !empties_parent(&spine, replacement))
		full = skv_install(&spine, &plan);
	if (full > 0)
		parent_key_id = spine.steps[full].node->key_id;
	for (int i = 0; i < plan.nsiblings; i++)
		skv_step_release(&siblings[i]);
	skv_spine_release(&spine);
	skv_file_unlock(tree->file, SKV_LOCK_BOUNDARIES);

	if (full > 0 && replacement->may_grow)
		skv_split_inner(&spot, full, parent_key_id);
	return full == 0;
}
