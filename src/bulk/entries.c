/*
 * entries.c
 *		Putting a batch's index entries, ahead of the executor.
 *
 * COPY stores a batch of rows, then inserts their index entries one by one,
 * which would seal each on its own.  So we put them first, sorted.
 *
 * A session that waited for a rival while it held the unique keys of later rows
 * could deadlock, where on heap it would only wait.  So unique keys are put only
 * if no row of the batch can wait or fail, and in one step for other writers (B2).
 * Otherwise all are left to the executor, which also knows the line to blame.
 */
#include "postgres.h"

#include "access/genam.h"
#include "utils/rel.h"

#include "base/scratch.h"
#include "bulk/blind.h"
#include "bulk/entries.h"
#include "index/ahead.h"
#include "index/index.h"
#include "index/insert.h"
#include "index/storage.h"
#include "tree/sort.h"

/* Fewer rows than this gain nothing. */
#define MIN_BATCH 8

/* One share, on its way into one index. */
typedef struct Run
{
	const SkvShare *share;
	SkvIndex *index;
	SkvEntry *entries; /* sorted */
} Run;

typedef struct Batch
{
	List *opened;
	List *unique; /* of Run */
	List *others;
	bool may_stop; /* the executor could wait, or fail, at some row */
} Batch;

/* False if an entry may be too long, which the executor must judge. */
static bool
make_entries(Run *run)
{
	const SkvIndex *index = run->index;

	run->entries = palloc(run->share->count * sizeof(SkvEntry));
	for (int row = 0; row < run->share->count; row++)
	{
		TupleTableSlot *slot = run->share->slots[row];
		Datum values[INDEX_MAX_KEYS];
		bool isnull[INDEX_MAX_KEYS];
		SkvIndexEntry made;

		for (int i = 0; i < index->ncolumns; i++)
			values[i] = slot_getattr(slot, index->rel->rd_index->indkey.values[i], &isnull[i]);
		skv_index_form(index, &made, values, isnull, &slot->tts_tid);
		if (!skv_index_entry_is_short(&made.entry))
			return false;
		run->entries[row] = skv_entry_copy(&made.entry);
	}
	skv_sort_entries(&index->tree, run->entries, run->share->count);
	return true;
}

static bool
has_equal_keys(const Run *run)
{
	const SkvTree *tree = &run->index->tree;

	for (int i = 1; i < run->share->count; i++)
		if (tree->compare(tree->compare_arg, run->entries[i - 1].fields, run->entries[i].fields,
						  run->index->nkeycolumns) == 0 &&
			skv_index_must_be_unique(run->index, run->entries[i].fields))
			return true;
	return false;
}

static void
add_index(Batch *batch, const SkvShare *share, Relation rel)
{
	bool unique = rel->rd_index->indisunique;
	Run *run = palloc(sizeof(Run));

	if (!skv_index_is_plain(rel))
	{
		batch->may_stop |= rel->rd_index->indimmediate && (unique || rel->rd_index->indisexclusion);
		return;
	}
	if (!unique && share->count < MIN_BATCH)
		return;
	*run = (Run){share, skv_index_open(rel, share->table), NULL};
	if (!skv_index_has_tree(run->index))
		skv_index_create_file(run->index);
	if (!make_entries(run) || (unique && has_equal_keys(run)))
		batch->may_stop |= unique;
	else if (unique)
		batch->unique = lappend(batch->unique, run);
	else
		batch->others = lappend(batch->others, run);
}

static void
put_runs(const List *runs)
{
	ListCell *cell;

	foreach (cell, runs)
	{
		Run *run = lfirst(cell);
		const SkvShare *share = run->share;
		bool *added = palloc0(share->count * sizeof(bool));

		if (!run->index->rel->rd_index->indisunique)
			skv_tree_put(&run->index->tree, run->entries, share->count, SKV_PUT_PACKED);
		else
		{
			if (share->count >= MIN_BATCH)
				skv_tree_put_unrivalled(&run->index->tree, run->entries, share->count, added);
			for (int i = 0; i < share->count; i++)
				if (!added[i])
					skv_index_put_checked(run->index, share->table, &run->entries[i]);
		}
		skv_index_skip_entries(run->index->rel, share->slots, share->count);
	}
}

static void
put_unique_runs(const List *runs)
{
	bool rivalled = false;
	ListCell *cell;

	foreach (cell, runs)
		skv_lock_unique_keys(((Run *) lfirst(cell))->share->table);
	foreach (cell, runs)
	{
		Run *run = lfirst(cell);

		rivalled = rivalled || skv_index_find_rivals(run->index, run->share->table, run->entries,
													 run->share->count)
								   .any;
	}
	if (!rivalled)
		put_runs(runs);
	foreach (cell, runs)
		skv_unlock_unique_keys(((Run *) lfirst(cell))->share->table);
}

static int
compare_tables(const void *a, const void *b)
{
	Oid left = RelationGetRelid(((const SkvShare *) a)->table);
	Oid right = RelationGetRelid(((const SkvShare *) b)->table);

	return (left > right) - (left < right);
}

static bool
is_worthwhile(const SkvShare *shares, int count)
{
	for (int i = 0; i < count; i++)
		if (shares[i].count >= MIN_BATCH && shares[i].table->rd_rel->relhasindex)
			return true;
	return false;
}

void
skv_put_entries_ahead(SkvShare *shares, int count)
{
	Batch batch = {0};
	MemoryContext caller;
	ListCell *cell;

	if (!is_worthwhile(shares, count) || skv_index_is_ahead())
		return;
	for (int i = 0; i < count; i++)
		if (!skv_indexing_is_blind(shares[i].table))
			return;

	/* Tables are locked in this order. */
	qsort(shares, count, sizeof(SkvShare), compare_tables);
	caller = skv_enter_scratch();
	for (int i = 0; i < count; i++)
		foreach (cell, RelationGetIndexList(shares[i].table))
		{
			batch.opened = lappend(batch.opened, index_open(lfirst_oid(cell), RowExclusiveLock));
			add_index(&batch, &shares[i], llast(batch.opened));
		}
	if (!batch.may_stop)
		put_unique_runs(batch.unique);
	put_runs(batch.others);
	foreach (cell, batch.opened)
		index_close(lfirst(cell), RowExclusiveLock);
	skv_leave_scratch(caller);
}
