/*
 * ahead.c
 *		Entries that were put in bulk, ahead of the executor.
 *
 * COPY stores a batch of rows, then inserts their index entries one by one,
 * which would seal each on its own.  So we put them first, sorted, and note
 * their TIDs in the order in which the executor will come to them.  Whatever
 * could fail or wait is left to the executor, which knows the line to blame.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/xact.h"
#include "catalog/pg_index.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/watch.h"
#include "index/ahead.h"
#include "index/index.h"
#include "index/storage.h"
#include "tree/sort.h"

/* Fewer rows than this gain nothing. */
#define MIN_BATCH 8

/* The entries of one index that the executor has yet to come to. */
typedef struct DoneEntries
{
	struct DoneEntries *next_index;
	Oid index;
	int nest_level; /* of the transaction that put them */
	int count;
	int taken;
	ItemPointerData tids[FLEXIBLE_ARRAY_MEMBER];
} DoneEntries;

/* An entry that knows its slot.  The Datums that its fields point into follow them. */
typedef struct SlotEntry
{
	int slot;
	uint8 tid[SKV_TID_SIZE];
	SkvField fields[FLEXIBLE_ARRAY_MEMBER];
} SlotEntry;

/* One batch of rows, on its way into one index. */
typedef struct Batch
{
	SkvIndex *index;
	TupleTableSlot **slots;
	int nslots;
	bool *done;		   /* by slot */
	SkvEntry *entries; /* their fields lie in SlotEntry structs */
	int nentries;
	bool has_long_entry; /* one that may be too long, and so was left out */
} Batch;

static DoneEntries *done_entries = NULL;

/* Finds the link to an index's entries, or the end of the list. */
static DoneEntries **
link_to(Relation index)
{
	DoneEntries **link = &done_entries;

	while (*link != NULL && (*link)->index != RelationGetRelid(index))
		link = &(*link)->next_index;
	return link;
}

static void
unlink_entries(DoneEntries **link)
{
	DoneEntries *done = *link;

	*link = done->next_index;
	pfree(done);
}

void
skv_index_ahead_at_transaction(void)
{
	while (done_entries != NULL)
		unlink_entries(&done_entries);
}

/* An index expression may catch an error of its own, in the middle of the batch. */
void
skv_index_ahead_at_subabort(void)
{
	while (done_entries != NULL && GetCurrentTransactionNestLevel() <= done_entries->nest_level)
		unlink_entries(&done_entries);
}

bool
skv_index_take_inserted_ahead(Relation index, ItemPointer tid)
{
	DoneEntries **link = link_to(index);
	DoneEntries *done = *link;

	if (done == NULL || !ItemPointerEquals(&done->tids[done->taken], tid))
		return false;
	if (++done->taken == done->count)
		unlink_entries(link);
	return true;
}

/* The executor began with every index that is valid now, since validation waits for it. */
bool
skv_index_is_plain(Relation index)
{
	Form_pg_index form = index->rd_index;

	return skv_is_our_btree(index) && form->indisvalid && form->indisready && form->indimmediate &&
		   !form->indisexclusion &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indexprs, NULL) &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL);
}

static int
slot_of(const SkvEntry *entry)
{
	return ((const SlotEntry *) ((const char *) entry->fields - offsetof(SlotEntry, fields)))->slot;
}

static void
add_entry(Batch *batch, int slot_number)
{
	const SkvIndex *index = batch->index;
	TupleTableSlot *slot = batch->slots[slot_number];
	size_t fields_size = (index->ncolumns + 1) * sizeof(SkvField);
	SlotEntry *kept =
		palloc(offsetof(SlotEntry, fields) + fields_size + index->ncolumns * sizeof(Datum));
	Datum *values = (Datum *) &kept->fields[index->ncolumns + 1];
	bool isnull[INDEX_MAX_KEYS];
	SkvIndexEntry made;

	for (int i = 0; i < index->ncolumns; i++)
		values[i] = slot_getattr(slot, index->rel->rd_index->indkey.values[i], &isnull[i]);
	skv_index_form(index, &made, values, isnull, &slot->tts_tid);
	if (!skv_index_entry_is_short(&made.entry))
	{
		batch->has_long_entry = true;
		return;
	}

	kept->slot = slot_number;
	memcpy(kept->fields, made.fields, fields_size);
	memcpy(kept->tid, made.tid, sizeof(kept->tid));
	kept->fields[index->nkeycolumns].data = kept->tid;
	batch->entries[batch->nentries++] = (SkvEntry){kept->fields, made.entry.nfields};
}

static bool
same_key(const Batch *batch, const SkvEntry *a, const SkvEntry *b)
{
	const SkvTree *tree = &batch->index->tree;

	return tree->compare(tree->compare_arg, a->fields, b->fields, batch->index->nkeycolumns) == 0;
}

/* TID order need not be line order, so none of a set of equal keys may go first. */
static void
drop_equal_keys(Batch *batch)
{
	bool equals_previous = false;
	int kept = 0;

	for (int i = 0; i < batch->nentries; i++)
	{
		bool equals_next =
			i + 1 < batch->nentries && same_key(batch, &batch->entries[i], &batch->entries[i + 1]);

		if (!equals_previous && !equals_next)
			batch->entries[kept++] = batch->entries[i];
		equals_previous = equals_next;
	}
	batch->nentries = kept;
}

static void
put_entries(Batch *batch)
{
	SkvTree *tree = &batch->index->tree;
	bool *added = palloc(batch->nslots * sizeof(bool));

	skv_sort_entries(tree, batch->entries, batch->nentries);
	if (batch->index->rel->rd_index->indisunique)
	{
		/* An entry that was left out could be the rival, on an earlier line, of one that is in. */
		if (batch->has_long_entry)
			return;
		drop_equal_keys(batch);
		if (batch->nentries > 0)
			skv_tree_put_unrivalled(tree, batch->entries, batch->nentries, added);
	}
	else if (batch->nentries > 0)
	{
		skv_tree_put(tree, batch->entries, batch->nentries, SKV_PUT_PACKED);
		memset(added, true, batch->nentries * sizeof(bool));
	}
	for (int i = 0; i < batch->nentries; i++)
		batch->done[slot_of(&batch->entries[i])] = added[i];
}

bool
skv_index_is_ahead(void)
{
	return done_entries != NULL;
}

void
skv_index_skip_entries(Relation index, TupleTableSlot **slots, int count, const bool *which)
{
	DoneEntries *done = MemoryContextAllocZero(
		TopMemoryContext, offsetof(DoneEntries, tids) + count * sizeof(ItemPointerData));

	skv_watch_transactions();
	done->index = RelationGetRelid(index);
	for (int i = 0; i < count; i++)
		if (which == NULL || which[i])
			done->tids[done->count++] = slots[i]->tts_tid;
	done->nest_level = GetCurrentTransactionNestLevel();
	done->next_index = done_entries;
	done_entries = done;
	if (done->count == 0)
		unlink_entries(&done_entries);
}

static void
insert_batch(Relation rel, Relation table, TupleTableSlot **slots, int count)
{
	Batch batch = {.index = skv_index_open(rel, table),
				   .slots = slots,
				   .nslots = count,
				   .done = palloc0(count * sizeof(bool)),
				   .entries = palloc(count * sizeof(SkvEntry))};

	if (!skv_index_has_tree(batch.index))
		skv_index_create_file(batch.index);
	for (int i = 0; i < count; i++)
		add_entry(&batch, i);
	put_entries(&batch);
	skv_index_skip_entries(rel, slots, count, batch.done);
}

void
skv_index_insert_ahead(Relation table, TupleTableSlot **slots, int count)
{
	MemoryContext scratch;
	MemoryContext caller;
	List *indexes;
	ListCell *cell;

	if (count < MIN_BATCH || !table->rd_rel->relhasindex)
		return;

	indexes = RelationGetIndexList(table);
	scratch =
		AllocSetContextCreate(CurrentMemoryContext, "securekv index batch", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(scratch);
	foreach (cell, indexes)
	{
		Relation index = index_open(lfirst_oid(cell), RowExclusiveLock);

		/* If it has entries left, an index expression of their COPY has started this one. */
		if (skv_index_is_plain(index) && *link_to(index) == NULL)
			insert_batch(index, table, slots, count);
		index_close(index, RowExclusiveLock);
		MemoryContextReset(scratch);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	list_free(indexes);
}
