/*
 * index_backlog.c
 *		Sorting the index entries of a bulk insertion.
 *
 * Each entry carries one more field through the sort: the number of its row,
 * since by the time of a unique violation COPY is far past the line to blame.
 *
 * Other writers cannot see the unique keys that wait here.  So those wait only
 * while there is no other writer, and are then put as a batch's are (B2).
 */
#include "postgres.h"

#include "access/genam.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/rel.h"

#include "index/ahead.h"
#include "bulk/index_backlog.h"
#include "index/insert.h"
#include "index/storage.h"
#include "tree/sort.h"

typedef struct Waiting
{
	SkvIndex *index;
	SkvSort *sort;
} Waiting;

struct SkvIndexBacklog
{
	Relation table;
	int memory_kb; /* for each sort */
	bool has_unique;
	int64 row; /* whose entry is being checked */
	int nindexes;
	Waiting indexes[FLEXIBLE_ARRAY_MEMBER];
};

/* Only a writer's lock conflicts with the first mode and not with the second. */
static bool
has_other_writers(Relation table)
{
	LOCKTAG tag;
	int holders;
	int maintainers;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, RelationGetRelid(table));
	pfree(GetLockConflicts(&tag, ShareLock, &holders));
	pfree(GetLockConflicts(&tag, ShareUpdateExclusiveLock, &maintainers));
	return holders > maintainers;
}

bool
skv_index_backlog_is_contested(const SkvIndexBacklog *backlog)
{
	return backlog->has_unique && has_other_writers(backlog->table);
}

static bool
all_can_wait(Relation table, List *oids)
{
	ListCell *cell;
	bool can = !skv_index_is_ahead();

	foreach (cell, oids)
	{
		Relation index = index_open(lfirst_oid(cell), RowExclusiveLock);

		can = can && skv_index_is_plain(index) &&
			  !(index->rd_index->indisunique && has_other_writers(table));
		index_close(index, RowExclusiveLock);
	}
	return can;
}

SkvIndexBacklog *
skv_index_backlog_begin(Relation table, int memory_kb)
{
	List *oids = RelationGetIndexList(table);
	SkvIndexBacklog *backlog;
	ListCell *cell;

	if (!all_can_wait(table, oids))
		return NULL;
	backlog = palloc0(offsetof(SkvIndexBacklog, indexes) + list_length(oids) * sizeof(Waiting));
	backlog->table = table;
	backlog->memory_kb = Max(memory_kb / Max(list_length(oids), 1), 64);
	foreach (cell, oids)
	{
		Waiting *waiting = &backlog->indexes[backlog->nindexes++];

		waiting->index = skv_index_open(index_open(lfirst_oid(cell), RowExclusiveLock), table);
		if (!skv_index_has_tree(waiting->index))
			skv_index_create_file(waiting->index);
		waiting->sort = skv_sort_begin(&waiting->index->tree, backlog->memory_kb);
		backlog->has_unique |= waiting->index->rel->rd_index->indisunique;
	}
	return backlog;
}

static void
add_entry(Relation table, const Waiting *waiting, TupleTableSlot *slot, int64 number)
{
	const SkvIndex *index = waiting->index;
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];
	SkvIndexEntry made;

	for (int i = 0; i < index->ncolumns; i++)
		values[i] = slot_getattr(slot, index->rel->rd_index->indkey.values[i], &isnull[i]);
	skv_index_form(index, &made, values, isnull, &slot->tts_tid);
	skv_index_check_size(index, table, &made.entry, values, isnull);
	made.fields[made.entry.nfields++] = skv_bytes(&number, sizeof(number));
	skv_sort_add(waiting->sort, &made.entry);
}

void
skv_index_backlog_add(SkvIndexBacklog *backlog, TupleTableSlot **slots, int count, int64 number)
{
	for (int i = 0; i < backlog->nindexes; i++)
	{
		for (int j = 0; j < count; j++)
			add_entry(backlog->table, &backlog->indexes[i], slots[j], number + j);
		skv_index_skip_entries(backlog->indexes[i].index->rel, slots, count);
	}
}

static void
name_row(void *arg)
{
	const SkvIndexBacklog *backlog = arg;

	errcontext("row " INT64_FORMAT " of those stored in \"%s\" by this statement", backlog->row,
			   RelationGetRelationName(backlog->table));
}

static void
put_entries(SkvIndexBacklog *backlog, SkvIndex *index, const SkvEntry *numbered, int count)
{
	ErrorContextCallback context = {error_context_stack, name_row, backlog};
	SkvEntry *entries = palloc(count * sizeof(SkvEntry));
	bool *added = palloc(count * sizeof(bool));

	for (int i = 0; i < count; i++)
		entries[i] = (SkvEntry){numbered[i].fields, numbered[i].nfields - 1};
	if (!index->rel->rd_index->indisunique)
		skv_tree_put(&index->tree, entries, count, SKV_PUT_PACKED);
	else
	{
		skv_tree_put_unrivalled(&index->tree, entries, count, added);
		error_context_stack = &context;
		for (int i = 0; i < count; i++)
		{
			if (added[i])
				continue;
			memcpy(&backlog->row, entries[i].fields[entries[i].nfields].data, sizeof(backlog->row));
			skv_index_put_checked(index, backlog->table, &entries[i]);
		}
		error_context_stack = context.previous;
	}
	pfree(added);
	pfree(entries);
}

/* A running transaction that decides whether some key is taken.  A sort is read once, so it is made
 * anew. */
static TransactionId
find_undecided(SkvIndexBacklog *backlog)
{
	TransactionId rival = InvalidTransactionId;

	for (int i = 0; i < backlog->nindexes && !TransactionIdIsValid(rival); i++)
	{
		Waiting *waiting = &backlog->indexes[i];
		SkvSort *read = waiting->sort;
		const SkvEntry *entries;
		int count;

		if (!waiting->index->rel->rd_index->indisunique)
			continue;
		waiting->sort = skv_sort_begin(&waiting->index->tree, backlog->memory_kb);
		while ((count = skv_sort_next(read, &entries)) > 0)
		{
			if (!TransactionIdIsValid(rival))
				rival =
					skv_index_find_rivals(waiting->index, backlog->table, entries, count).wait_for;
			for (int j = 0; j < count; j++)
				skv_sort_add(waiting->sort, &entries[j]);
		}
		skv_sort_end(read);
	}
	return rival;
}

static void
put_indexes(SkvIndexBacklog *backlog, bool unique)
{
	for (int i = 0; i < backlog->nindexes; i++)
	{
		Waiting *waiting = &backlog->indexes[i];
		const SkvEntry *entries;
		int count;

		if (waiting->index->rel->rd_index->indisunique != unique)
			continue;
		while ((count = skv_sort_next(waiting->sort, &entries)) > 0)
			put_entries(backlog, waiting->index, entries, count);
		skv_sort_end(waiting->sort);
	}
}

void
skv_index_backlog_finish(SkvIndexBacklog *backlog)
{
	TransactionId rival;

	skv_lock_unique_keys(backlog->table);
	while (skv_index_backlog_is_contested(backlog) &&
		   TransactionIdIsValid(rival = find_undecided(backlog)))
	{
		skv_unlock_unique_keys(backlog->table);
		XactLockTableWait(rival, NULL, NULL, XLTW_None);
		skv_lock_unique_keys(backlog->table);
	}
	put_indexes(backlog, true);
	skv_unlock_unique_keys(backlog->table);
	put_indexes(backlog, false);
	for (int i = 0; i < backlog->nindexes; i++)
		index_close(backlog->indexes[i].index->rel, NoLock);
}
