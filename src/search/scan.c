/*
 * scan.c
 *		The scan routines of search indexes.
 *
 * The planner is offered bitmap scans alone.  Scans by tuple are core's own: to
 * check an exclusion constraint, to CLUSTER, and to find a subscriber's row.  Their
 * snapshots can see a newcomer that has taken a TID since we read it, so each row
 * is pinned, confirmed to be in the index, and then rechecked (I2).
 */
#include "postgres.h"

#include "access/relscan.h"
#include "access/tableam.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "compat.h"
#include "index/chain.h"
#include "search/match.h"
#include "search/pending.h"
#include "search/scan.h"

typedef struct SearchScan
{
	MemoryContext context;
	MemoryContext pass; /* of all that a rescan discards */
	SkvSearch *search;
	SkvMatcher *matcher; /* NULL until the first row is asked for */

	/* The page whose rows are being returned. */
	SkvMatches matches;
	OffsetNumber offsets[SKV_OFFSET_WORDS * 64];
	int count;
	int taken;
	Buffer heap_buffer;
} SearchScan;

static IndexScanDesc
begin_scan(Relation rel, int nkeys, int norderbys)
{
	IndexScanDesc scan = RelationGetIndexScan(rel, nkeys, norderbys);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	SearchScan *state = palloc0(sizeof(SearchScan));

	state->context = context;
	state->pass = AllocSetContextCreate(context, "securekv search keys", ALLOCSET_DEFAULT_SIZES);
	state->search = skv_search_open(rel, NULL);
	MemoryContextSwitchTo(caller);
	scan->opaque = state;
	return scan;
}

static void
end_pass(SearchScan *state)
{
	if (BufferIsValid(state->heap_buffer))
		ReleaseBuffer(state->heap_buffer);
	if (state->matcher != NULL)
		skv_matcher_end(state->matcher);
	state->heap_buffer = InvalidBuffer;
	state->matcher = NULL;
	state->count = state->taken = 0;
	MemoryContextReset(state->pass);
}

static void
rescan(IndexScanDesc scan, ScanKey keys, int nkeys, ScanKey orderbys, int norderbys)
{
	end_pass(scan->opaque);
	if (keys != NULL && scan->numberOfKeys > 0)
		memmove(scan->keyData, keys, scan->numberOfKeys * sizeof(ScanKeyData));
}

static bool
next_page(IndexScanDesc scan)
{
	SearchScan *state = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(state->pass);

	if (state->matcher == NULL)
	{
		skv_count_index_search(scan);
		state->matcher =
			skv_matcher_begin(state->search, scan->keyData, scan->numberOfKeys, scan->xs_snapshot);
	}
	state->taken = 0;
	state->count = skv_matcher_next(state->matcher, &state->matches)
					   ? skv_offsets_list(&state->matches.offsets, state->offsets)
					   : 0;
	MemoryContextSwitchTo(caller);
	return state->count > 0;
}

static int64
get_bitmap(IndexScanDesc scan, TIDBitmap *bitmap)
{
	SearchScan *state = scan->opaque;
	ItemPointerData tids[lengthof(state->offsets)];
	int64 total = 0;

	/* A bitmap notes the need to recheck by the page. */
	while (next_page(scan))
	{
		for (int i = 0; i < state->count; i++)
			ItemPointerSet(&tids[i], state->matches.block, state->offsets[i]);
		tbm_add_tuples(bitmap, tids, state->count,
					   skv_offsets_keep(&state->matches.doubtful, &state->matches.offsets, true));
		total += state->count;
	}
	end_pass(state);
	return total;
}

/* A subscriber takes the first row from a unique index unchecked.  That has only plain columns. */
static bool
satisfies_keys(IndexScanDesc scan, ItemPointerData tid)
{
	TupleTableSlot *slot = table_slot_create(scan->heapRelation, NULL);
	IndexFetchTableData *fetch = table_index_fetch_begin(scan->heapRelation);
	bool again = false;
	bool satisfies = table_index_fetch_tuple(fetch, &tid, scan->xs_snapshot, slot, &again, NULL);

	for (ScanKey key = scan->keyData; satisfies && key < scan->keyData + scan->numberOfKeys; key++)
	{
		bool isnull;
		Datum value = slot_getattr(
			slot, scan->indexRelation->rd_index->indkey.values[key->sk_attno - 1], &isnull);

		if (key->sk_flags & SK_ISNULL)
			satisfies = isnull == ((key->sk_flags & SK_SEARCHNULL) != 0);
		else
			satisfies = !isnull && DatumGetBool(FunctionCall2Coll(&key->sk_func, key->sk_collation,
																  value, key->sk_argument));
	}
	ExecDropSingleTupleTableSlot(slot);
	table_index_fetch_end(fetch);
	return satisfies;
}

/* The pin that this leaves keeps the version from being pruned until the caller has fetched it. */
static bool
may_return(IndexScanDesc scan, ItemPointerData tid)
{
	SearchScan *state = scan->opaque;

	return skv_chain_satisfies_pinned(scan->heapRelation, tid, scan->xs_snapshot,
									  &state->heap_buffer) &&
		   skv_search_has_row(state->search, skv_number_of_tid(&tid)) &&
		   (!scan->indexRelation->rd_index->indisunique || satisfies_keys(scan, tid));
}

static bool
get_tuple(IndexScanDesc scan, ScanDirection direction)
{
	SearchScan *state = scan->opaque;

	if (scan->xs_want_itup || !ScanDirectionIsForward(direction))
		elog(ERROR, "index \"%s\" cannot be scanned backward, or for its values",
			 RelationGetRelationName(scan->indexRelation));
	scan->xs_recheck = true;
	while (state->taken < state->count || next_page(scan))
	{
		ItemPointerSet(&scan->xs_heaptid, state->matches.block, state->offsets[state->taken++]);
		if (may_return(scan, scan->xs_heaptid))
			return true;
	}
	return false;
}

static void
end_scan(IndexScanDesc scan)
{
	SearchScan *state = scan->opaque;

	end_pass(state);
	MemoryContextDelete(state->context);
}

void
skv_search_set_scan_routines(IndexAmRoutine *routine, bool by_tuple)
{
	routine->ambeginscan = begin_scan;
	routine->amrescan = rescan;
	routine->amgettuple = by_tuple ? get_tuple : NULL;
	routine->amgetbitmap = get_bitmap;
	routine->amendscan = end_scan;
}
