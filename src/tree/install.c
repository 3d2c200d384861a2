/*
 * install.c
 *		Changes to a tree's structure.
 *
 * Each is one WAL record that holds the new nodes, their parent and their key
 * slots, so the tree is valid after every record (P1).  A parent that lacks
 * room is split first, in a record of its own.
 *
 * Every separator is the key of the least entry below it.  When that entry goes
 * the same record replaces the separator, in the one node that holds it; so no
 * key outlives its entry (E3).
 */
#include "postgres.h"

#include "miscadmin.h"

#include "base/fault.h"
#include "cascade/keys.h"
#include "cascade/space.h"
#include "tree/edge.h"
#include "tree/install.h"
#include "tree/predicate.h"

/* An inner node of the spine, opened for editing. */
typedef struct Ancestor
{
	SkvEntry *entries; /* NULL until needed */
	int count;
	int at; /* the entry that the spine follows */
	bool edited;
	SkvDraft *draft;
} Ancestor;

typedef struct Installer
{
	SkvSpine *spine;
	SkvTree *tree;
	const SkvPlan *plan;
	int level;

	SkvPage old[1 + SKV_MAX_DRAFTS];
	int nold;
	int nreused;				   /* old pages that take the first drafts */
	SkvPage pages[SKV_MAX_DRAFTS]; /* of the drafts */
	BlockNumber blocks[SKV_MAX_DRAFTS];
	SkvEntry downlinks[SKV_MAX_DRAFTS];

	Ancestor ancestors[SKV_MAX_HEIGHT + 1];
	int emptied;	  /* the ancestors up to this level have no other child, and go too */
	int raised;		  /* the level at which a separator was raised, or 0 */
	BlockNumber heir; /* the child of that node whose range thereby grows */
} Installer;

static const SkvPageMarks no_marks;

void
skv_rewrite_page(SkvChange *change, SkvPage page, const SkvDraft *draft, const SkvPageMarks *marks)
{
	const SkvKey *key = skv_fresh_key();
	uint8 contents[SKV_PAGE_CAPACITY];
	size_t len = skv_draft_seal(draft, change->file, page.block, key, contents);

	skv_change_rewrite(change, page, key, skv_bytes(contents, len), marks);
}

int
skv_plan_top(const SkvSpine *spine, const SkvPlan *plan)
{
	if (spine->bottom == spine->height)
		return spine->bottom;
	if (plan->new.count == 0 || (plan->first_removed && spine->low.pack != NULL))
		return SKV_MAX_HEIGHT;
	if (plan->new.count > 1 || plan->follow || plan->relocate || plan->nsiblings > 0)
		return spine->bottom + 1;
	return spine->bottom;
}

static BlockNumber
child_of(const Installer *in, int level, int at)
{
	return skv_child_block(in->tree, in->spine->steps[level].node,
						   in->ancestors[level].entries[at].fields[in->tree->nkeys]);
}

static SkvEntry *
inner_entries(SkvTree *tree, SkvNode *node, int *count)
{
	SkvRefs refs = skv_node_refs(tree, node);
	SkvEntry *entries = palloc((refs.count + SKV_MAX_DRAFTS) * sizeof(SkvEntry));

	for (int i = 0; i < refs.count; i++)
		entries[i] = skv_ref_entry(refs.refs[i], tree->nkeys + 1);
	*count = refs.count;
	return entries;
}

static Ancestor *
open_ancestor(Installer *in, int level)
{
	Ancestor *ancestor = &in->ancestors[level];

	Assert(level <= in->spine->top);
	if (ancestor->entries != NULL)
		return ancestor;
	ancestor->entries = inner_entries(in->tree, in->spine->steps[level].node, &ancestor->count);
	while (child_of(in, level, ancestor->at) != in->spine->steps[level - 1].page.block)
		if (++ancestor->at == ancestor->count)
			elog(ERROR, "securekv node is not a child of its parent");
	return ancestor;
}

/* Replaces `count` entries, from number `at` on, by others. */
static void
replace_entries(Ancestor *ancestor, int at, int count, const SkvEntry *entries, int nentries)
{
	memmove(ancestor->entries + at + nentries, ancestor->entries + at + count,
			(ancestor->count - at - count) * sizeof(SkvEntry));
	for (int i = 0; i < nentries; i++)
		ancestor->entries[at + i] = entries[i];
	ancestor->count += nentries - count;
	ancestor->edited = true;
}

/* Gives the spine's node below `level` a higher least key, wherever its separator is kept. */
static void
raise_separator(Installer *in, int level, const SkvField *key)
{
	for (; level <= in->spine->height; level++)
	{
		Ancestor *ancestor = open_ancestor(in, level);

		if (ancestor->at == 0)
			continue;
		memcpy(ancestor->entries[ancestor->at].fields, key, in->tree->nkeys * sizeof(SkvField));
		ancestor->edited = true;
		in->raised = level;
		in->heir = child_of(in, level, ancestor->at - 1);
		return;
	}
}

/* Unlinks emptied leaves; a lone one, with the ancestors that have no other child. */
static void
unlink_leaf(Installer *in)
{
	Ancestor *parent;
	int level;
	int lost;

	for (in->emptied = 0; in->emptied < in->spine->height; in->emptied++)
		if (open_ancestor(in, in->emptied + 1)->count > 1)
			break;
	level = in->emptied + 1;
	if (level > in->spine->height)
	{
		in->ancestors[in->emptied--].draft = skv_draft_new(in->tree, 0);
		return;
	}

	parent = &in->ancestors[level];
	lost = level == 1 ? in->nold : 1;
	if (parent->at == 0)
		raise_separator(in, level + 1, parent->entries[lost].fields);
	if (in->raised == 0)
	{
		in->raised = level;
		in->heir = child_of(in, level, parent->at > 0 ? parent->at - 1 : lost);
	}
	replace_entries(parent, parent->at, lost, NULL, 0);
}

static void
link_drafts(Installer *in)
{
	const SkvPlan *plan = in->plan;
	Ancestor *parent = open_ancestor(in, in->level + 1);

	if (plan->follow)
	{
		replace_entries(parent, parent->at + 1, 0, in->downlinks, plan->new.count);
		return;
	}
	if (plan->new.count > 1 || plan->nsiblings > 0 || plan->relocate)
	{
		memcpy(in->downlinks[0].fields, parent->entries[parent->at].fields,
			   in->tree->nkeys * sizeof(SkvField));
		replace_entries(parent, parent->at, in->nold, in->downlinks, plan->new.count);
	}
	if (plan->first_removed && in->spine->low.pack != NULL)
		raise_separator(in, in->level + 1, plan->new.drafts[0]->first);
}

/* Drafts the edited ancestors; returns the level of one that does not fit, or 0. */
static int
draft_ancestors(Installer *in)
{
	for (int level = in->level + 1; level <= in->spine->top; level++)
	{
		Ancestor *ancestor = &in->ancestors[level];

		if (!ancestor->edited)
			continue;
		ancestor->draft =
			skv_draft_inner(in->tree, level, ancestor->entries, ancestor->count, !in->plan->adds);
		if (ancestor->draft == NULL)
			return level;
	}
	return 0;
}

/* Chooses the drafts' pages, and makes the entries that will point to them. */
static void
take_pages(Installer *in, bool reuse)
{
	const SkvDrafts *new = &in->plan->new;
	int nkeys = in->tree->nkeys;

	in->nreused = reuse ? Min(in->nold, new->count) : 0;
	memcpy(in->pages, in->old, in->nreused * sizeof(SkvPage));
	skv_pages_allocate(in->tree->file, new->count - in->nreused, in->pages + in->nreused);

	for (int i = 0; i < new->count; i++)
	{
		SkvField *fields = palloc0((nkeys + 1) * sizeof(SkvField));

		if (new->drafts[i]->first != NULL)
			memcpy(fields, new->drafts[i]->first, nkeys * sizeof(SkvField));
		in->blocks[i] = in->pages[i].block;
		fields[nkeys] = skv_bytes(&in->blocks[i], sizeof(BlockNumber));
		in->downlinks[i] = (SkvEntry){fields, nkeys + 1};
	}
}

static void
release_new_pages(Installer *in)
{
	for (int i = in->nreused; i < in->plan->new.count; i++)
		skv_page_unlock(in->pages[i]);
}

/* The leaf that gains the range that this one loses: its left neighbour, or else its right. */
static BlockNumber
find_heir(const Installer *in)
{
	SkvSpot spot = skv_spot(in->tree, NULL, 0, in->spine->low.pack != NULL);
	BlockNumber block = in->heir;

	for (int level = in->raised - 1; level > 0; level--)
	{
		SkvStep step = skv_step_lock(in->tree, block, level, false);

		block = skv_node_choose(&spot, step.node).child;
		skv_step_release(&step);
	}
	return block;
}

/* A serializable reader's lock on a leaf must cover each leaf that takes over some of its range. */
static void
pass_on_predicate_locks(const Installer *in)
{
	BlockNumber heir;

	if (in->tree->predicate_rel == NULL || in->level > 0)
		return;
	heir = in->raised > 0 ? find_heir(in) : SKV_ROOT_BLOCK(in->tree->number);
	for (int i = 0; i < in->nold; i++)
	{
		skv_widen_locks(in->tree,
						i > 0 ? in->plan->siblings[i - 1].node : skv_spine_end(in->spine)->node);
		for (int j = 0; j < in->plan->new.count; j++)
			skv_copy_locks(in->tree, in->old[i].block, in->pages[j].block);
		if (in->raised > 0 || in->plan->new.count == 0)
			skv_copy_locks(in->tree, in->old[i].block, heir);
	}
}

static void
write_drafts(const Installer *in, SkvChange *change)
{
	for (int i = 0; i < in->plan->new.count; i++)
	{
		const SkvDraft *draft = in->plan->new.drafts[i];
		SkvPageMarks marks = in->level == 0 ? in->plan->marks : no_marks;

		marks.marks =
			(marks.marks & ~SKV_MARK_UNMERGED) | (draft->unmerged ? SKV_MARK_UNMERGED : 0);

		/* A purge that has looked at the old leaf has not looked at these. */
		if (in->plan->new.count > 1 && (marks.marks & SKV_MARK_UNPURGED))
			marks.touched = true;
		skv_rewrite_page(change, in->pages[i], draft, &marks);
	}
}

/* The root keeps its block, so a root that splits becomes the parent of its drafts. */
static void
replace_root(Installer *in, SkvChange *change)
{
	const SkvDrafts *new = &in->plan->new;

	take_pages(in, new->count == 1);
	if (new->count != 1)
	{
		SkvDraft *root = new->count == 0 ? skv_draft_new(in->tree, 0)
										 : skv_draft_inner(in->tree, in->level + 1, in->downlinks,
														   new->count, true);

		if (root == NULL)
			elog(ERROR, "separators do not fit a new securekv root");
		skv_rewrite_page(change, in->old[0], root, &no_marks);
	}
}

/* The common split only adds separators, which can go to the parent as single packs. */
static bool
append_downlinks(Installer *in, SkvChange *change)
{
	const SkvPlan *plan = in->plan;
	SkvTail parent = skv_step_tail(&in->spine->steps[in->level + 1]);
	SkvPlainItem items[SKV_MAX_DRAFTS];
	int count = 0;

	if (plan->new.count == 0 || plan->first_removed || plan->relocate || plan->nsiblings > 0 ||
		in->tree->fallible)
		return false;
	for (int i = in->nreused; i < plan->new.count; i++)
		items[count++] = skv_single_item(in->tree, in->level + 1, &in->downlinks[i]);
	if (!skv_tail_has_room(&parent, items, count, SKV_NODE_SINGLES))
		return false;
	skv_tail_append(change, &parent, items, count, &no_marks);
	return true;
}

/* Returns the level of an ancestor that lacks room, or 0. */
static int
change_ancestors(Installer *in, SkvChange *change)
{
	int full;

	if (skv_plan_top(in->spine, in->plan) == in->level || append_downlinks(in, change))
		return 0;
	if (in->plan->new.count == 0)
		unlink_leaf(in);
	else
		link_drafts(in);
	full = draft_ancestors(in);
	if (full != 0)
		return full;

	for (int level = in->spine->top; level > in->level; level--)
	{
		if (in->ancestors[level].draft != NULL)
			skv_rewrite_page(change, in->spine->steps[level].page, in->ancestors[level].draft,
							 &no_marks);
		else if (level <= in->emptied)
			skv_change_hold(change, in->spine->steps[level].page);
	}
	return 0;
}

/* They are unreachable by now and hold no key of a row, so a crash here only wastes their pages. */
static void
free_emptied_ancestors(const Installer *in)
{
	for (int level = 1; level <= in->emptied; level++)
	{
		SkvChange change;

		skv_change_begin(&change, in->tree->file);
		skv_change_free(&change, in->spine->steps[level].page);
		skv_change_commit(&change);
	}
}

/* So that the next put need neither descend to the new last leaf nor read it. */
static void
move_edge(const Installer *in, uint64 old_key_id)
{
	int last = in->plan->new.count - 1;
	const SkvDraft *draft = in->plan->new.drafts[last];
	SkvTail tail = {in->pages[last], draft->header, draft->nitems - draft->header.npacks,
					skv_page_contents(in->pages[last]).len};

	if (!skv_edge_resume(in->tree, old_key_id, &tail, draft->first, in->plan->added->fields) &&
		draft->header.npacks == 0 && draft->nitems == 1)
		skv_edge_start(in->tree, &tail, draft->first);
}

int
skv_install(SkvSpine *spine, const SkvPlan *plan)
{
	Installer in = {.spine = spine, .tree = spine->tree, .plan = plan, .level = spine->bottom};
	bool is_root = spine->bottom == spine->height;
	SkvChange change;

	Assert(spine->top >= Min(skv_plan_top(spine, plan), spine->height));
	in.old[in.nold++] = skv_spine_end(spine)->page;
	for (int i = 0; i < plan->nsiblings; i++)
		in.old[in.nold++] = plan->siblings[i].page;

	skv_change_begin(&change, in.tree->file);
	if (is_root)
		replace_root(&in, &change);
	else
	{
		int full;

		take_pages(&in, !plan->follow && !plan->relocate);
		full = change_ancestors(&in, &change);
		if (full != 0)
		{
			release_new_pages(&in);
			return full;
		}
	}
	write_drafts(&in, &change);
	for (int i = in.nreused; i < in.nold && !is_root && !plan->follow; i++)
		skv_change_free(&change, in.old[i]);

	pass_on_predicate_locks(&in);
	if (spine->high.pack == NULL && (plan->follow || plan->added != NULL))
		skv_edge_leave(in.tree, in.old[0]);
	if (plan->new.count > in.nold || plan->follow)
		skv_fault_point("split-before");
	skv_change_commit(&change);
	skv_fault_point(plan->new.count > in.nold || plan->follow ? "split-after" : "rewrite-after");
	if (spine->high.pack == NULL && plan->added != NULL)
		move_edge(&in, skv_spine_end(spine)->node->key_id);

	release_new_pages(&in);
	free_emptied_ancestors(&in);
	return 0;
}

/*
 * Keys that arrive in order leave the left node full.  Otherwise the cut is in
 * the middle; when that is uneven, a coin (the key id) decides, since a fixed
 * choice lets some order of very long keys split every level at every step.
 */
static int
choose_inner_cut(SkvSpine *spine, const SkvSpot *spot, int count)
{
	SkvNode *node = skv_spine_end(spine)->node;

	if (spine->high.pack == NULL && skv_node_choose(spot, node).high.pack == NULL)
		return count - 1;
	return (count + (int) (node->key_id & 1)) / 2;
}

void
skv_split_inner(const SkvSpot *spot, int level, uint64 key_id)
{
	SkvTree *tree = spot->tree;
	SkvPlan plan = {.new.count = 2};
	SkvSpine spine;
	SkvNode *node;
	SkvEntry *entries;
	int count;
	int cut;
	int full = 0;

	check_stack_depth();
	skv_spine_lock(&spine, spot, level, level + 1);
	node = skv_spine_end(&spine)->node;
	if (spine.bottom == level && node->key_id == key_id)
	{
		entries = inner_entries(tree, node, &count);
		if (count < 2)
			elog(ERROR, "separators do not fit a securekv node");
		cut = choose_inner_cut(&spine, spot, count);
		plan.new.drafts[0] = skv_draft_inner(tree, level, entries, cut, true);
		plan.new.drafts[1] = skv_draft_inner(tree, level, entries + cut, count - cut, true);
		if (plan.new.drafts[0] == NULL || plan.new.drafts[1] == NULL)
		{
			/* Rounded as one pack, nearly all of a padded node can be larger than the node was. */
			cut = count / 2;
			plan.new.drafts[0] = skv_draft_inner(tree, level, entries, cut, true);
			plan.new.drafts[1] = skv_draft_inner(tree, level, entries + cut, count - cut, true);
		}
		if (plan.new.drafts[0] == NULL || plan.new.drafts[1] == NULL)
			elog(ERROR, "half of a securekv node does not fit a page");
		full = skv_install(&spine, &plan);
	}
	key_id = full != 0 ? spine.steps[full].node->key_id : 0;
	skv_spine_release(&spine);

	/* The caller tries again, and comes back here for this level. */
	if (full != 0)
		skv_split_inner(spot, full, key_id);
}
