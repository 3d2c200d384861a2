/*
 * append.c
 *		The common put: one seal, and one small WAL record.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "tree/append.h"
#include "tree/cache.h"
#include "tree/draft.h"
#include "tree/edge.h"
#include "tree/predicate.h"

/* A fold seals all of a leaf's packs anew, and a leaf of tiny entries has many. */
#define LAST_LEAF_SINGLES (3 * SKV_NODE_SINGLES)

/* Room is kept for a latecomer only if it is no larger than this. */
#define MOST_KEPT (SKV_PAGE_CAPACITY / 16)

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
SkvPageMarks
skv_marks_after_put(SkvTree *tree, SkvPage page)
{
	SkvPageMarks marks = tree->marks ? skv_marks_for_purge(tree, page) : page.header->marks;

	if (!tree->policy.append || (marks.marks & SKV_MARK_UNMERGED) == 0)
		marks.written_at = (uint32) (GetCurrentTimestamp() / USECS_PER_SEC);
	return marks;
}

/*
 * In append mode the greatest key starts a new leaf at no cost to the old one, while
 * any other has a full leaf sealed anew.  So it leaves room for a key that it has overtaken.
 */
static bool
should_start_leaf(SkvTree *tree, const SkvTail *leaf, const SkvPlainItem *item)
{
	size_t size = SKV_ITEM_OVERHEAD + item->stored;

	return tree->policy.append && size <= MOST_KEPT && leaf->len + 2 * size > SKV_PAGE_CAPACITY &&
		   skv_edge_is_past(tree, leaf->page, item->id);
}

static void
append_items(SkvTree *tree, const SkvTail *leaf, const SkvPlainItem *items, int count)
{
	SkvPageMarks marks = skv_marks_after_put(tree, leaf->page);
	SkvChange change;

	marks.marks |= SKV_MARK_UNMERGED;
	skv_change_begin(&change, tree->file);
	skv_tail_append(&change, leaf, items, count, &marks);
	skv_change_commit(&change);
}

static bool
try_append(SkvTree *tree, const SkvTail *leaf, bool is_last, const SkvEntry *entries, int count)
{
	int most = tree->policy.append			   ? SKV_MAX_ITEMS
			   : is_last && tree->tiny_entries ? LAST_LEAF_SINGLES
											   : SKV_NODE_SINGLES;
	SkvPlainItem items[SKV_MAX_ITEMS];
	bool fits;

	if (count < 1 || tree->fallible || leaf->nsingles + count > most)
		return false;
	for (int i = 0; i < count; i++)
		items[i] = skv_single_item(tree, 0, &entries[i]);
	fits = skv_tail_has_room(leaf, items, count, most) &&
		   !(count == 1 && should_start_leaf(tree, leaf, items));
	if (fits)
	{
		append_items(tree, leaf, items, count);
		skv_edge_note_append(tree, leaf, entries, count);
	}
	for (int i = 0; i < count; i++)
		pfree(unconstify(uint8 *, items[i].encoded.data));
	return fits;
}

bool
skv_try_append(SkvTree *tree, const SkvStep *leaf, bool is_last, const SkvEntry *entries, int count)
{
	SkvTail tail = skv_step_tail(leaf);

	if (skv_node_is_blank(leaf->node))
		return false;
	if (is_last)
		skv_edge_learn(tree, leaf);
	return try_append(tree, &tail, is_last, entries, count);
}

/* Anything else is left to the way that descends. */
static bool
may_append(SkvTree *tree, int flags)
{
	return (flags & SKV_PUT_PACKED) == 0 && skv_file_ready(tree->file) && !tree->file->borrowed;
}

bool
skv_put_at_edge(SkvTree *tree, const SkvEntry *entry, int flags, bool unrivalled)
{
	bool added = false;
	SkvTail leaf;

	/* Readers cannot be found without reading the leaf. */
	if (!may_append(tree, flags) || skv_may_have_readers(tree, flags) ||
		!skv_edge_lock(tree, entry->fields, &leaf))
		return false;
	if (!unrivalled || skv_edge_is_new(tree, leaf.page, entry->fields))
		added = try_append(tree, &leaf, true, entry, 1);
	skv_page_unlock(leaf.page);
	return added;
}

/* Whether the leaf's full packs have an entry on each side of a key. */
static bool
surrounds(SkvTree *tree, SkvNode *leaf, const SkvField *key)
{
	SkvPack *last;

	if (leaf->npacks == 0 ||
		skv_compare_ref(tree, skv_node_pack_id(leaf, 0), key, tree->nkeys) >= 0)
		return false;
	if (skv_compare_ref(tree, skv_node_pack_id(leaf, leaf->npacks - 1), key, tree->nkeys) > 0)
		return true;
	last = skv_node_item(leaf, tree->file, leaf->npacks);
	return skv_compare_ref(tree, (SkvRef){last, skv_pack_count(last) - 1}, key, tree->nkeys) > 0;
}

/* Those entries stay on the page for as long as its key does. */
bool
skv_put_within(SkvTree *tree, const SkvEntry *entry, int flags, SkvNode *image)
{
	SkvStep leaf = {.locked = true};
	bool added;

	if (!may_append(tree, flags) || image->sealer.seal_key == NULL ||
		!surrounds(tree, image, entry->fields) ||
		!skv_page_lock_keyed(tree->file, image->name.block, image->key_id, &leaf.page))
		return false;
	leaf.node = skv_node_get(tree->file, leaf.page);
	skv_check_leaf_readers(tree, leaf.node, entry, 1, flags);
	added = skv_try_append(tree, &leaf, false, entry, 1);
	skv_step_release(&leaf);
	return added;
}
