/*
 * recall.c
 *		Recalling remote packs.
 *
 * A stub goes only once all that is wanted of its pack is home (O2).  Until then something must
 * lead the next purge to it, or a row that came home could die and leave its copy readable (O3):
 * a dead placeholder, the unsettled numbers on the metapage, or the name of a value.
 */
#include "postgres.h"

#include "lib/qunique.h"
#include "miscadmin.h"

#include "base/compare.h"
#include "base/fault.h"
#include "base/scratch.h"
#include "remote/activity.h"
#include "remote/fetch.h"
#include "table/overflow.h"
#include "table/placeholder.h"
#include "table/recall.h"
#include "tree/cache.h"
#include "tree/sort.h"

/* So many raw bytes are brought home in one go. */
#define BATCH_BYTES ((size_t) 2 * 1024 * 1024)

/* Packs that have been fetched, and the edits that they call for.  All in the current context. */
typedef struct Batch
{
	List *entries; /* of SkvEntry */
	List *stubs;   /* the keys of those of rows; the first chunks of pieces */
	size_t bytes;
	int64 rows; /* that the stubs had */
} Batch;

/* The placeholders that stay behind, by ascending number. */
typedef struct Dead
{
	const uint64 *next;
	const uint64 *end;
} Dead;

static List *
with_entry(List *entries, SkvEntry entry)
{
	return lappend(entries, memcpy(palloc(sizeof(entry)), &entry, sizeof(entry)));
}

static SkvEntry *
sorted(const SkvTree *tree, const List *list)
{
	SkvEntry *entries = palloc(list_length(list) * sizeof(SkvEntry));

	for (int i = 0; i < list_length(list); i++)
		entries[i] = *(SkvEntry *) list_nth(list, i);
	skv_sort_entries(tree, entries, list_length(list));
	return entries;
}

static void
count_fetched(Batch *batch, const SkvStub *stub, const SkvPack *pack)
{
	batch->bytes += skv_pack_raw_size(pack);
	skv_move.bytes_moved += stub->extent.length;
	skv_move_publish();
}

/* Some rows of a pack may be home already, or even in a later pack. */
static bool
awaits(SkvCompanion *companion, const SkvEntry *entry, uint64 number)
{
	int nkeys = companion->layout->nkeys;
	SkvRef row;
	SkvNode *node = skv_tree_get(&companion->trees[SKV_ROWS], entry->fields, &row);
	bool awaited;

	if (node == NULL)
		return false;
	awaited = skv_is_placeholder(row, nkeys) && skv_placeholder_number(row, nkeys) == number;
	skv_node_unpin(node);
	return awaited;
}

static void
take_rows(SkvCompanion *companion, Batch *batch, const SkvRowStub *stub, Dead dead)
{
	SkvPack *pack = skv_open_row_pack(stub, CurrentMemoryContext);

	for (int i = 0; i < skv_pack_count(pack); i++)
	{
		SkvEntry entry = skv_ref_entry((SkvRef){pack, i}, 0);

		if (entry.nfields < companion->layout->nkeys + SKV_EXTRA_FIELDS)
			skv_row_damaged();
		if (dead.next < dead.end && *dead.next == stub->first + i)
			dead.next++;
		else if (awaits(companion, &entry, stub->first + i))
			batch->entries = with_entry(batch->entries, entry);
	}
	count_fetched(batch, &stub->stub, pack);
}

static void
take_pack(SkvCompanion *companion, Batch *batch, const SkvRowStub *stub, Dead dead)
{
	int64 count = (int64) (stub->last - stub->first + 1);
	SkvStubEntry room;
	SkvEntry key = skv_row_stub_entry(stub, &room);

	key.nfields = companion->trees[SKV_NOTES].nkeys;
	batch->stubs = with_entry(batch->stubs, skv_entry_copy(&key));
	batch->rows += count;
	if (dead.end - dead.next < count)
		take_rows(companion, batch, stub, dead);
}

static void
store_rows(SkvCompanion *companion, const Batch *batch)
{
	SkvTree *rows = &companion->trees[SKV_ROWS];
	SkvTree *notes = &companion->trees[SKV_NOTES];
	SkvRemoteFacts facts = skv_remote_facts(companion);
	int nstubs = list_length(batch->stubs);

	skv_tree_enlarge(rows, sorted(rows, batch->entries), list_length(batch->entries));
	skv_fault_point("recall-rows");
	(void) skv_tree_remove(notes, sorted(notes, batch->stubs), nstubs);
	skv_fault_point("recall-stubs");
	facts.rows = Max(facts.rows - batch->rows, 0);
	facts.packs = Max(facts.packs - nstubs, 0);
	skv_write_remote_facts(companion, &facts);
}

static void
set_unsettled(SkvCompanion *companion, uint64 first, uint64 end)
{
	SkvRemoteFacts facts = skv_remote_facts(companion);

	facts.unsettled = first;
	facts.unsettled_end = end;
	skv_write_remote_facts(companion, &facts);
}

/* Fetches a batch of the packs from *first to before `end`, and moves *first past it. */
static Batch
take_packs(SkvCompanion *companion, uint64 *first, uint64 end)
{
	SkvCursor *cursor = skv_row_stubs_from(companion, *first);
	Batch batch = {0};
	SkvRowStub stub;

	while (batch.bytes < BATCH_BYTES && skv_next_row_stub(cursor, &stub) && stub.first < end)
	{
		take_pack(companion, &batch, &stub, (Dead){NULL, NULL});
		*first = stub.last + 1;
	}
	skv_cursor_end(cursor);
	return batch;
}

void
skv_settle_stubs(SkvCompanion *companion)
{
	SkvRemoteFacts facts = skv_remote_facts(companion);
	bool more = true;

	if (facts.unsettled == facts.unsettled_end)
		return;
	while (more)
	{
		MemoryContext caller = skv_enter_scratch();
		Batch batch = take_packs(companion, &facts.unsettled, facts.unsettled_end);

		more = batch.stubs != NIL;
		if (more)
			store_rows(companion, &batch);
		skv_leave_scratch(caller);
	}
	set_unsettled(companion, 0, 0);
}

int64
skv_recall_rows(SkvCompanion *companion)
{
	uint64 next = 0;
	int64 rows = 0;
	bool more = true;

	skv_settle_stubs(companion);
	while (more)
	{
		MemoryContext caller = skv_enter_scratch();
		uint64 first = next;
		Batch batch = take_packs(companion, &next, PG_UINT64_MAX);

		more = batch.stubs != NIL;
		if (more)
		{
			set_unsettled(companion, first, next);
			store_rows(companion, &batch);
			set_unsettled(companion, 0, 0);
		}
		rows += list_length(batch.entries);
		skv_move.rows_done += list_length(batch.entries);
		skv_leave_scratch(caller);
	}
	return rows;
}

/* A placeholder whose stub is gone was left by a purge that was cut short. */
static void
take_survivors(SkvCompanion *companion, Batch *batch, Dead *left)
{
	SkvCursor *cursor = skv_row_stubs_from(companion, *left->next);
	Dead dead = {left->next, left->next + 1};
	SkvRowStub stub;

	if (skv_next_row_stub(cursor, &stub) && stub.first <= *dead.next)
	{
		while (dead.end < left->end && *dead.end <= stub.last)
			dead.end++;
		take_pack(companion, batch, &stub, dead);
	}
	left->next = dead.end;
	skv_cursor_end(cursor);
}

void
skv_recall_survivors(SkvCompanion *companion, uint64 *dead, int count)
{
	Dead left = {dead, dead + count};

	qsort(dead, count, sizeof(uint64), skv_compare_uint64);
	left.end = dead + qunique(dead, count, sizeof(uint64), skv_compare_uint64);
	while (left.next < left.end)
	{
		MemoryContext caller = skv_enter_scratch();
		Batch batch = {0};

		while (left.next < left.end && batch.bytes < BATCH_BYTES)
			take_survivors(companion, &batch, &left);
		store_rows(companion, &batch);
		skv_leave_scratch(caller);
	}
}

static void
take_piece(Batch *batch, SkvRef entry)
{
	SkvStub stub = skv_stub_of(entry);
	SkvPack *pack = skv_open_piece(entry, 0);

	batch->stubs = with_entry(batch->stubs, skv_ref_entry((SkvRef){pack, 0}, 0));
	for (int i = 1; i < skv_pack_count(pack); i++)
		batch->entries = with_entry(batch->entries, skv_ref_entry((SkvRef){pack, i}, 0));
	count_fetched(batch, &stub, pack);
}

/* A move that was cut short has left some chunks beside their stub. */
static void
store_pieces(SkvTree *tree, const Batch *batch)
{
	SkvEntry *chunks = sorted(tree, batch->entries);
	int count = list_length(batch->entries);

	(void) skv_tree_remove(tree, chunks, count);
	skv_tree_put(tree, chunks, count, SKV_PUT_PACKED | SKV_PUT_DENSE);
	skv_fault_point("recall-chunks");
	skv_tree_enlarge(tree, sorted(tree, batch->stubs), list_length(batch->stubs));
}

int64
skv_recall_values(SkvCompanion *companion)
{
	SkvTree *tree = &companion->trees[SKV_OVERFLOW];
	SkvCursor *cursor = skv_cursor_begin(tree, NULL);
	int64 values = 0;
	bool more = true;

	skv_cursor_read_once(cursor);
	while (more)
	{
		MemoryContext caller = skv_enter_scratch();
		Batch batch = {0};
		SkvRef entry;

		while (batch.bytes < BATCH_BYTES && (more = skv_next_value_stub(cursor, &entry)))
		{
			take_piece(&batch, entry);
			values += skv_chunk_number(entry) == 0;
			skv_move.rows_done += skv_chunk_number(entry) == 0;
		}
		store_pieces(tree, &batch);
		skv_leave_scratch(caller);
	}
	skv_cursor_end(cursor);
	return values;
}
