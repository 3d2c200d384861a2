/*
 * cursor.c
 *		Cursors over a pack tree.
 *
 * A cursor stands in a gap between two entries of one segment of one leaf.  It
 * keeps the images of that leaf and of its ancestors, whose separators bounded
 * the leaf when it was read.  Whatever happens to the tree later, going on from
 * such a bound misses nothing and repeats nothing (P2).
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/rel.h"

#include "tree/cache.h"
#include "tree/cursor.h"
#include "tree/dead.h"
#include "tree/predicate.h"
#include "tree/spine.h"

/* A key is near if it is among so many entries. */
#define NEAR 32

typedef enum CursorState
{
	CURSOR_NEW,
	CURSOR_AT_START,
	CURSOR_AT_END,
	CURSOR_IN_LEAF
} CursorState;

struct SkvCursor
{
	SkvTree *tree;
	Snapshot snapshot;
	bool read_once;
	bool confined;
	const SkvSpot *low;
	const SkvSpot *high;
	CursorState state;
	ScanDirection last_step; /* no movement after a seek */

	SkvLeafFacts leaf;
	SkvDeadPacks dead; /* none unless it is confined; `all` only if the leaf is passed over */
	SkvRefs singles;   /* the leaf's, as it was read */
	int segment;
	SkvRefs entries; /* the segment's */
	int gap;

	SkvSpine *spine; /* one of the two; the old one holds the bound while the new one is found */
	SkvSpine spines[2];
};

SkvTreeUsage skv_tree_usage;

SkvCursor *
skv_cursor_begin(SkvTree *tree, Snapshot snapshot)
{
	SkvCursor *cursor = palloc(sizeof(SkvCursor));

	memset(cursor, 0, offsetof(SkvCursor, spines));
	cursor->tree = tree;
	cursor->snapshot = snapshot;
	cursor->singles = (SkvRefs){palloc(32 * sizeof(SkvRef)), 0, 32};
	cursor->entries = (SkvRefs){palloc(64 * sizeof(SkvRef)), 0, 64};
	return cursor;
}

void
skv_cursor_confine(SkvCursor *cursor, const SkvSpot *low, const SkvSpot *high)
{
	cursor->confined = true;
	cursor->low = low;
	cursor->high = high;
}

void
skv_cursor_read_once(SkvCursor *cursor)
{
	cursor->read_once = true;
}

static void
leave_leaf(SkvCursor *cursor, CursorState state)
{
	SkvSpine *spine = cursor->spine;

	cursor->spine = NULL;
	cursor->state = state;
	if (spine != NULL)
		skv_spine_release(spine);
}

void
skv_cursor_end(SkvCursor *cursor)
{
	leave_leaf(cursor, CURSOR_NEW);
	pfree(cursor->singles.refs);
	pfree(cursor->entries.refs);
	pfree(cursor);
}

void
skv_count_pack(const SkvPack *pack, size_t stored)
{
	skv_tree_usage.packs++;
	skv_tree_usage.stored_bytes += (int64) stored;
	skv_tree_usage.raw_bytes += (int64) skv_pack_raw_size(pack);
}

/*
 * Only what lies wholly between the caller's places is passed over, or it would not learn where
 * they are.  A bound with no pack is an end of the tree.
 */
static bool
is_within(const SkvCursor *cursor, SkvRef low, SkvRef high)
{
	return (cursor->low == NULL ||
			(low.pack != NULL && skv_refs_before(cursor->low, &low, 1) == 0)) &&
		   (cursor->high == NULL ||
			(high.pack != NULL && skv_refs_before(cursor->high, &high, 1) == 1));
}

static bool
may_pass_pack(const SkvCursor *cursor, int number)
{
	const SkvNode *node = cursor->leaf.node;

	return skv_pack_is_dead(cursor->dead, number) &&
		   is_within(cursor, skv_node_pack_id(node, number),
					 number + 1 < node->npacks ? skv_node_pack_id(node, number + 1)
											   : cursor->spine->high);
}

static void
enter_segment(SkvCursor *cursor, int segment)
{
	SkvNode *node = cursor->leaf.node;
	SkvRefs singles = skv_segment_singles(cursor->tree, node, cursor->singles, segment);
	bool passes = may_pass_pack(cursor, segment);

	cursor->segment = segment;
	cursor->entries.count = 0;
	if (passes)
		skv_refs_append(&cursor->entries, singles);
	else
		skv_segment_refs(cursor->tree, node, singles, segment, &cursor->entries);

	if (node->npacks > 0 && !passes)
		skv_count_pack(node->items[1 + segment].pack, node->items[1 + segment].stored);
	for (int i = 0; i < singles.count; i++)
		skv_count_pack(singles.refs[i].pack, skv_pack_encoded_size(singles.refs[i].pack));
}

/* A writer makes the root before it looks for readers of it, so lock first and then look again. */
static bool
tree_exists(SkvCursor *cursor)
{
	if (skv_file_ready(cursor->tree->file))
		return true;
	if (cursor->snapshot != NULL)
		skv_lock_leaf(cursor->tree, SKV_ROOT_BLOCK(cursor->tree->number), cursor->snapshot);
	return skv_file_ready(cursor->tree->file);
}

SkvLeafFacts
skv_leaf_facts(SkvSpine *spine)
{
	const SkvStep *leaf = skv_spine_end(spine);
	const SkvPageMarks *marks = &leaf->page.header->marks;

	return (SkvLeafFacts){leaf->node, leaf->page.block,
						  (marks->marks & SKV_MARK_UNPURGED) != 0 || marks->touched,
						  spine->height == 0};
}

static void
stand_in_leaf(SkvCursor *cursor, const SkvSpot *spot)
{
	SkvNode *node = cursor->leaf.node;

	cursor->dead = cursor->confined ? skv_recall_dead(node) : (SkvDeadPacks){0, false};
	cursor->dead.all =
		cursor->dead.all && is_within(cursor, cursor->spine->low, cursor->spine->high);
	cursor->singles.count = cursor->entries.count = cursor->gap = 0;
	if (cursor->dead.all)
		return;
	skv_refs_append(&cursor->singles, skv_node_singles(cursor->tree, node));
	enter_segment(cursor, skv_segment_of(spot, node));
	cursor->gap = skv_refs_before(spot, cursor->entries.refs, cursor->entries.count);
}

/* Reads the leaf that holds `route`, and stands at `spot` in it. */
static void
enter_leaf(SkvCursor *cursor, const SkvSpot *route, const SkvSpot *spot)
{
	SkvSpine *spine = &cursor->spines[cursor->spine == &cursor->spines[0]];
	SkvSpine *old = cursor->spine;

	if (!tree_exists(cursor))
	{
		leave_leaf(cursor, CURSOR_NEW);
		return;
	}
	skv_spine_lock(spine, route, 0, SKV_SHARED);
	if (cursor->snapshot != NULL)
		skv_lock_between(cursor->tree, skv_spine_end(spine)->node, cursor->low, cursor->high,
						 cursor->snapshot);
	cursor->leaf = skv_leaf_facts(spine);
	skv_spine_unlock(spine);

	cursor->spine = spine;
	cursor->state = CURSOR_IN_LEAF;
	stand_in_leaf(cursor, spot);
	if (old != NULL)
		skv_spine_release(old);
}

void
skv_cursor_seek(SkvCursor *cursor, const SkvSpot *spot)
{
	cursor->last_step = NoMovementScanDirection;
	if (spot != NULL)
		enter_leaf(cursor, spot, spot);
	else
		leave_leaf(cursor, CURSOR_NEW);
}

void
skv_cursor_seek_key(SkvCursor *cursor, const SkvField *key, int nfields, bool after)
{
	SkvSpot spot = skv_spot(cursor->tree, key, nfields, after);

	skv_cursor_seek(cursor, &spot);
}

void
skv_cursor_skip_to(SkvCursor *cursor, const SkvField *key)
{
	SkvSpot spot = skv_spot(cursor->tree, key, cursor->tree->nkeys, false);
	int from = Max(cursor->gap - 2, 0);
	int count = cursor->state == CURSOR_IN_LEAF ? Min(cursor->entries.count - from, NEAR) : 0;
	int before = skv_refs_before(&spot, cursor->entries.refs + from, count);

	if (before == 0 || before == count)
	{
		skv_cursor_seek(cursor, &spot);
		return;
	}
	cursor->gap = from + before;
	cursor->last_step = NoMovementScanDirection;
}

static void
cross_bound(SkvCursor *cursor, bool forward)
{
	SkvRef bound = forward ? cursor->spine->high : cursor->spine->low;
	SkvField key[SKV_MAX_KEY_FIELDS];
	SkvSpot route = skv_spot(cursor->tree, key, cursor->tree->nkeys, forward);
	SkvSpot spot = skv_spot(cursor->tree, key, cursor->tree->nkeys, false);

	if (bound.pack == NULL)
	{
		leave_leaf(cursor, forward ? CURSOR_AT_END : CURSOR_AT_START);
		return;
	}
	CHECK_FOR_INTERRUPTS();
	if (cursor->read_once)
		skv_node_discard(cursor->leaf.node);
	skv_ref_fields(bound, cursor->tree->nkeys, key);
	enter_leaf(cursor, &route, &spot);
}

/* Moves on until an entry lies ahead in this segment, and returns how many do; 0 at the end. */
static int
entries_ahead(SkvCursor *cursor, bool forward)
{
	while (cursor->state == CURSOR_IN_LEAF)
	{
		int ahead = forward ? cursor->entries.count - cursor->gap : cursor->gap;
		int segment = cursor->segment + (forward ? 1 : -1);
		bool more_segments =
			!cursor->dead.all && segment >= 0 && segment < cursor->leaf.node->npacks;

		if (ahead > 0)
			return ahead;
		if (cursor->confined && cursor->entries.count > 0 &&
			skv_known_dead(cursor->entries.refs[0]))
			skv_remember_dead(cursor->leaf.node);
		if (more_segments)
		{
			enter_segment(cursor, segment);
			cursor->gap = forward ? 0 : cursor->entries.count;
		}
		else
			cross_bound(cursor, forward);
	}
	return 0;
}

int
skv_cursor_step_run(SkvCursor *cursor, ScanDirection direction, int limit, const SkvRef **run)
{
	bool forward = !ScanDirectionIsBackward(direction);
	int count;

	direction = forward ? ForwardScanDirection : BackwardScanDirection;
	if (cursor->state == (forward ? CURSOR_AT_END : CURSOR_AT_START))
		return 0;
	if (cursor->state != CURSOR_IN_LEAF)
		skv_cursor_seek_key(cursor, NULL, 0, !forward);
	else if (cursor->last_step == -direction)
		cursor->gap += direction; /* back over the last entry, which is in this segment */
	cursor->last_step = direction;

	count = entries_ahead(cursor, forward);
	count = Min(count, limit);
	*run = cursor->entries.refs + cursor->gap - (forward ? 0 : count);
	cursor->gap += direction * count;
	return count;
}

bool
skv_cursor_step(SkvCursor *cursor, ScanDirection direction, SkvRef *entry)
{
	const SkvRef *run;

	if (skv_cursor_step_run(cursor, direction, 1, &run) == 0)
		return false;
	*entry = *run;
	return true;
}

const SkvLeafFacts *
skv_cursor_leaf(const SkvCursor *cursor)
{
	return &cursor->leaf;
}

/* Nothing leaves a page without its key changing. */
bool
skv_cursor_leaf_is_current(SkvCursor *cursor)
{
	SkvPage page;
	bool current;

	if (cursor->state != CURSOR_IN_LEAF)
		return false;
	page = skv_page_lock_any(cursor->tree->file, cursor->leaf.block, false);
	current =
		page.header->kind == SKV_PAGE_DATA && page.header->key_id == cursor->leaf.node->key_id;
	skv_page_unlock(page);
	return current;
}
