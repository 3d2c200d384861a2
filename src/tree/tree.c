/*
 * tree.c
 *		The operations on a pack tree that its owners call.
 */
#include "postgres.h"

#include "utils/rel.h"

#include "base/fault.h"
#include "cascade/file.h"
#include "tree/append.h"
#include "tree/cache.h"
#include "tree/cursor.h"
#include "tree/edge.h"
#include "tree/edit.h"
#include "tree/install.h"
#include "tree/predicate.h"

/* One put that rivals may forbid. */
typedef struct Contest
{
	SkvForbids forbids;
	void *arg;
	bool spans_leaves; /* the rivals may not all be in the entry's own leaf */
} Contest;

void
skv_trees_init(void)
{
	skv_files_init();
	skv_cache_init();
	skv_keyring_on_lock(skv_edges_forget);
}

/* The number of key fields is not known here, so a new root says 0 until its first rewrite. */
static size_t
fill_root(SkvFile *file, BlockNumber block, const SkvKey *key, uint8 *contents)
{
	SkvTree tree = {.number = (int) (block - SKV_ROOT_BLOCK(0))};
	SkvDraft *draft = skv_draft_new(&tree, 0);
	size_t len = skv_draft_seal(draft, file, block, key, contents);

	pfree(draft);
	return len;
}

void
skv_trees_create(SkvFile *file, int ntrees, SkvBytes owner)
{
	skv_file_create(file, owner, ntrees, fill_root);
}

static void
check_sizes(SkvTree *tree, const SkvEntry *entries, int count)
{
	for (int i = 0; i < count; i++)
	{
		SkvEntry key = {entries[i].fields, tree->nkeys};
		size_t size = skv_entry_size(&entries[i]);

		if (entries[i].nfields < tree->nkeys || size > SKV_MAX_ENTRY_SIZE ||
			(size > SKV_MAX_KEY_SIZE && skv_entry_size(&key) > SKV_MAX_KEY_SIZE))
			elog(ERROR, "entry of %zu bytes does not suit a tree of \"%s\"", size,
				 RelationGetRelationName(tree->file->rel));
	}
}

static void
put_anywhere(SkvTree *tree, const SkvEntry *entries, int count, int flags)
{
	SkvEditor editor = {
		.tree = tree, .kind = SKV_EDIT_PUT, .flags = flags, .entries = entries, .count = count};

	if (count != 1 || !skv_put_at_edge(tree, entries, flags, false))
		skv_edit(&editor);
}

void
skv_tree_put(SkvTree *tree, const SkvEntry *entries, int count, int flags)
{
	check_sizes(tree, entries, count);
	put_anywhere(tree, entries, count, flags);
}

void
skv_tree_put_near(SkvTree *tree, const SkvEntry *entry, int flags, SkvNode *image)
{
	check_sizes(tree, entry, 1);
	if (!skv_put_within(tree, entry, flags, image))
		put_anywhere(tree, entry, 1, flags);
}

static bool
is_rival(SkvTree *tree, SkvRef ref, const SkvEntry *entry)
{
	return ref.pack != NULL && skv_compare_ref(tree, ref, entry->fields, tree->nkeys - 1) == 0;
}

static bool
rivals_span_leaves(SkvSpine *spine, const SkvEntry *entry)
{
	return is_rival(spine->tree, spine->low, entry) || is_rival(spine->tree, spine->high, entry);
}

/* While all rivals belong in one leaf, its lock makes the check and the put one step. */
static bool
accept_uncontested(SkvEditor *editor, SkvSpine *spine, int number)
{
	const SkvEntry *entry = &editor->entries[number];
	SkvNode *leaf = skv_spine_end(spine)->node;
	Contest *contest = editor->arg;

	contest->spans_leaves = rivals_span_leaves(spine, entry);
	return !contest->spans_leaves &&
		   (contest->forbids == NULL ||
			skv_edge_is_new(editor->tree, skv_spine_end(spine)->page, entry->fields) ||
			!skv_node_find(editor->tree, leaf, entry->fields, editor->tree->nkeys - 1,
						   contest->forbids, contest->arg));
}

static bool
any_rival_forbids(SkvTree *tree, const SkvEntry *entry, const Contest *contest)
{
	SkvCursor *cursor = skv_cursor_begin(tree, NULL);
	bool forbidden = false;
	SkvRef ref;

	skv_cursor_seek_key(cursor, entry->fields, tree->nkeys - 1, false);
	skv_fault_point("rivals-read");
	while (!forbidden && skv_cursor_step(cursor, ForwardScanDirection, &ref) &&
		   is_rival(tree, ref, entry))
	{
		forbidden = contest->forbids(contest->arg, ref);

		/* Its leaf is not locked, so the rival may be gone, and its TID another row's. */
		if (forbidden && !skv_cursor_leaf_is_current(cursor))
		{
			forbidden = false;
			skv_cursor_seek_key(cursor, entry->fields, tree->nkeys - 1, false);
		}
	}
	skv_cursor_end(cursor);
	return forbidden;
}

/*
 * Rivals that span leaves queue on the file's boundary lock.  No boundary can
 * go while it is held, so once one is seen among them under that lock, every
 * other writer of this key will see it too, and queue.
 */
bool
skv_tree_put_unless(SkvTree *tree, const SkvEntry *entry, SkvForbids forbids, void *arg)
{
	Contest contest = {forbids, arg, false};
	SkvEditor editor = {tree, SKV_EDIT_PUT, 0, entry, 1, accept_uncontested, .arg = &contest};
	bool added;

	check_sizes(tree, entry, 1);
	added = skv_put_at_edge(tree, entry, 0, true) || skv_edit(&editor) > 0;
	if (added || !contest.spans_leaves)
		return added;

	skv_file_lock(tree->file, SKV_LOCK_BOUNDARIES);
	added = skv_edit(&editor) > 0;
	if (!added && contest.spans_leaves &&
		(forbids == NULL || !any_rival_forbids(tree, entry, &contest)))
	{
		skv_tree_put(tree, entry, 1, 0);
		added = true;
	}
	skv_file_unlock(tree->file, SKV_LOCK_BOUNDARIES);
	return added;
}

static bool
take_first(void *arg, SkvRef ref)
{
	if (arg != NULL)
		*(SkvRef *) arg = ref;
	return true;
}

/* What is known of the leaf last seen: from which entry on all lie past its last key. */
typedef struct Frontier
{
	uint64 key_id;
	size_t len;
	int past;
} Frontier;

static bool
accept_unrivalled(SkvEditor *editor, SkvSpine *spine, int number)
{
	SkvTree *tree = editor->tree;
	SkvNode *leaf = skv_spine_end(spine)->node;
	const SkvEntry *entry = &editor->entries[number];
	Frontier *frontier = editor->arg;
	SkvRef last;

	if (number > 0 &&
		tree->compare(tree->compare_arg, entry[-1].fields, entry->fields, tree->nkeys - 1) == 0)
		return false;
	if (frontier->key_id == leaf->key_id && frontier->len == leaf->len && number >= frontier->past)
		return !is_rival(tree, spine->high, entry);
	if (rivals_span_leaves(spine, entry))
		return false;

	last = skv_node_end(tree, leaf, true);
	if (last.pack == NULL || skv_compare_ref(tree, last, entry->fields, tree->nkeys - 1) < 0)
	{
		*frontier = (Frontier){leaf->key_id, leaf->len, number};
		return true;
	}
	return !skv_node_find(tree, leaf, entry->fields, tree->nkeys - 1, take_first, NULL);
}

void
skv_tree_put_unrivalled(SkvTree *tree, const SkvEntry *entries, int count, bool *added)
{
	Frontier frontier = {0, 0, 0};
	SkvEditor editor = {tree,  SKV_EDIT_PUT,	  SKV_PUT_PACKED, entries,
						count, accept_unrivalled, &frontier,	  .made = added};

	check_sizes(tree, entries, count);
	memset(added, 0, count * sizeof(bool));
	skv_edit(&editor);
}

static bool
accept_present(SkvEditor *editor, SkvSpine *spine, int number)
{
	SkvTree *tree = editor->tree;
	const SkvEntry *entry = &editor->entries[number];
	SkvRef *last = &editor->found;

	/* Entries that go together often lie side by side, or every other one. */
	for (int i = 0; i < 2 && last->pack != NULL && ++last->row < skv_pack_count(last->pack); i++)
		if (skv_ref_starts_with(*last, entry->fields, tree->nkeys))
			return true;
	last->pack = NULL;
	if (number > 0 &&
		tree->compare(tree->compare_arg, entry[-1].fields, entry->fields, tree->nkeys) == 0)
		return false;
	return skv_node_find(tree, skv_spine_end(spine)->node, entry->fields, tree->nkeys, take_first,
						 last);
}

int
skv_tree_remove(SkvTree *tree, const SkvEntry *keys, int count)
{
	SkvEditor editor = {tree, SKV_EDIT_REMOVE, 0, keys, count, .accept = accept_present};

	return skv_file_exists(tree->file) ? skv_edit(&editor) : 0;
}

static void
replace(SkvTree *tree, const SkvEntry *entries, int count, int flags)
{
	SkvEditor editor = {tree, SKV_EDIT_REPLACE, flags, entries, count, .accept = accept_present};

	check_sizes(tree, entries, count);
	skv_edit(&editor);
}

void
skv_tree_replace(SkvTree *tree, const SkvEntry *entries, int count)
{
	replace(tree, entries, count, 0);
}

void
skv_tree_enlarge(SkvTree *tree, const SkvEntry *entries, int count)
{
	replace(tree, entries, count, SKV_PUT_LARGER);
}

void
skv_tree_check_readers(SkvTree *tree, const SkvEntry *entry)
{
	SkvSpot spot = skv_spot(tree, entry->fields, tree->nkeys, true);
	SkvSpine spine;

	if (!skv_may_have_readers(tree, 0) || !skv_file_ready(tree->file))
		return;
	skv_spine_lock(&spine, &spot, 0, SKV_SHARED);
	skv_check_leaf_readers(tree, skv_spine_end(&spine)->node, entry, 1, 0);
	skv_spine_release(&spine);
}

static void
mark_leaf(SkvTree *tree, SkvPage page)
{
	if (!page.header->marks.touched || (page.header->marks.marks & SKV_MARK_UNPURGED) == 0)
	{
		SkvPageMarks marks = skv_marks_for_purge(tree, page);

		skv_set_marks(tree->file, page, &marks);
	}
}

/* Nothing leaves a page without its key changing. */
void
skv_tree_mark(SkvTree *tree, const SkvNode *image, SkvRef entry)
{
	SkvField key[SKV_MAX_KEY_FIELDS];
	SkvSpot spot = skv_spot(tree, key, tree->nkeys, true);
	SkvSpine spine;
	SkvPage page;

	skv_file_ready(tree->file);
	if (skv_page_lock_keyed(tree->file, image->name.block, image->key_id, &page))
	{
		mark_leaf(tree, page);
		skv_page_unlock(page);
		return;
	}
	skv_ref_fields(entry, tree->nkeys, key);
	skv_spine_lock(&spine, &spot, 0, 0);
	mark_leaf(tree, skv_spine_end(&spine)->page);
	skv_spine_release(&spine);
}

SkvNode *
skv_tree_get(SkvTree *tree, const SkvField *key, SkvRef *entry)
{
	SkvSpot spot = skv_spot(tree, key, tree->nkeys, true);
	SkvSpine spine;
	SkvNode *leaf;
	SkvRef guess;

	if (!skv_file_ready(tree->file))
		return NULL;
	skv_spine_lock(&spine, &spot, 0, SKV_SHARED);
	skv_spine_unlock(&spine);
	leaf = skv_spine_end(&spine)->node;
	guess = skv_node_guess(&spot, leaf);
	if ((guess.pack != NULL && skv_compare_ref(tree, guess, key, tree->nkeys) == 0 &&
		 take_first(entry, guess)) ||
		skv_node_find(tree, leaf, key, tree->nkeys, take_first, entry))
		skv_node_pin(leaf);
	else
		leaf = NULL;
	skv_spine_release(&spine);
	return leaf;
}

SkvEntry
skv_tree_leaf_limit(SkvTree *tree, const SkvField *key)
{
	SkvSpot spot = skv_spot(tree, key, key != NULL ? tree->nkeys : 0, key != NULL);
	SkvField fields[SKV_MAX_KEY_FIELDS];
	SkvEntry limit = {NULL, 0};
	SkvSpine spine;
	SkvRef high;

	if (!skv_file_ready(tree->file))
		return limit;
	skv_spine_lock(&spine, &spot, 1, SKV_SHARED);
	high = spine.bottom > 0 ? skv_node_choose(&spot, skv_spine_end(&spine)->node).high : spine.high;
	if (high.pack == NULL)
		high = spine.high;
	if (high.pack != NULL)
	{
		skv_ref_fields(high, tree->nkeys, fields);
		limit = skv_entry_copy(&(SkvEntry){fields, tree->nkeys});
	}
	skv_spine_release(&spine);
	return limit;
}

int
skv_tree_height(SkvTree *tree)
{
	SkvNodeHeader header = {0};
	SkvBytes contents;
	SkvPage page;

	if (!skv_file_exists(tree->file))
		return 0;
	page = skv_page_lock(tree->file, SKV_ROOT_BLOCK(tree->number), SKV_PAGE_DATA, false);
	contents = skv_page_contents(page);
	memcpy(&header, contents.data, Min(contents.len, sizeof(header)));
	skv_page_unlock(page);
	return header.level;
}
