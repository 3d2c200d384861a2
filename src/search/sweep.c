/*
 * sweep.c
 *		Listing the rows of a search index, and reading it whole to remove some.
 *
 * A sweep goes in the tree's order, so a row's anchor outlasts its other entries (S1).
 */
#include "postgres.h"

#include "access/table.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "base/scratch.h"
#include "compat.h"
#include "index/storage.h"
#include "search/pending.h"
#include "search/sweep.h"
#include "tree/sift.h"

typedef struct Sieve
{
	const SkvSearch *search;
	const SkvTids *rows;
} Sieve;

typedef struct Vacuum
{
	SkvSearch *search;
	IndexBulkDeleteCallback is_dead;
	void *arg;
	IndexBulkDeleteResult *result;
	SkvTids dead;
} Vacuum;

void
skv_tids_add(SkvTids *tids, uint64 tid)
{
	if (tids->count == tids->capacity)
	{
		tids->capacity = Max(64, 2 * tids->capacity);
		tids->tids = tids->tids == NULL
						 ? palloc(tids->capacity * sizeof(uint64))
						 : repalloc_huge(tids->tids, tids->capacity * sizeof(uint64));
	}
	tids->tids[tids->count++] = tid;
}

int
skv_tids_find(const SkvTids *tids, uint64 tid)
{
	int low = 0;
	int high = tids->count;

	while (low < high)
	{
		int middle = low + (high - low) / 2;

		if (tids->tids[middle] < tid)
			low = middle + 1;
		else
			high = middle;
	}
	return low < tids->count && tids->tids[low] == tid ? low : -1;
}

void
skv_seek_anchors(SkvCursor *cursor, uint64 from)
{
	uint8 bytes[SKV_TID_SIZE];
	SkvField start[] = {skv_bare_key(SKV_TAG_ANCHOR), skv_tid_field(from, bytes)};

	skv_cursor_seek_key(cursor, start, lengthof(start), false);
}

bool
skv_next_anchor(const SkvSearch *search, SkvCursor *cursor, SkvRef *anchor, uint64 *tid)
{
	if (!skv_cursor_step(cursor, ForwardScanDirection, anchor) ||
		skv_key_tag(search, skv_ref_field(*anchor, 0)) != SKV_TAG_ANCHOR)
		return false;
	*tid = skv_search_tid(search, skv_ref_field(*anchor, 1));
	return true;
}

static void
find_entries(void *arg, SkvRefs entries, bool *doomed)
{
	const Sieve *sieve = arg;

	skv_vacuum_delay_point();
	for (int i = 0; i < entries.count; i++)
		doomed[i] =
			sieve->rows == NULL ||
			skv_tids_find(sieve->rows,
						  skv_search_tid(sieve->search, skv_ref_field(entries.refs[i], 1))) >= 0;
}

static int
compare_tids(const void *a, const void *b)
{
	return (*(const uint64 *) a > *(const uint64 *) b) -
		   (*(const uint64 *) a < *(const uint64 *) b);
}

void
skv_search_sweep(SkvSearch *search, SkvTids *rows)
{
	if (rows != NULL && rows->count == 0)
		return;
	if (rows != NULL)
		qsort(rows->tids, rows->count, sizeof(uint64), compare_tids);
	ereport(DEBUG1, (errmsg_internal("sweeping all of index \"%s\" for dead entries",
									 RelationGetRelationName(search->rel))));
	(void) skv_tree_sift(&search->tree, find_entries, &(Sieve){search, rows});
}

static void
sweep_dead(Vacuum *vacuum)
{
	skv_search_sweep(vacuum->search, &vacuum->dead);
	vacuum->result->tuples_removed += vacuum->dead.count;
	vacuum->dead.count = 0;
}

static void
offer_row(Vacuum *vacuum, uint64 row)
{
	ItemPointerData tid;

	skv_tid_from_number(row, &tid);
	if (vacuum->is_dead(&tid, vacuum->arg))
		skv_tids_add(&vacuum->dead, row);
	else
		vacuum->result->num_index_tuples++;
	if ((size_t) vacuum->dead.count * sizeof(uint64) >=
		Min((size_t) maintenance_work_mem * 1024 / 2, MaxAllocSize))
		sweep_dead(vacuum);
}

static void
offer_rows(Vacuum *vacuum)
{
	SkvCursor *cursor = skv_cursor_begin(&vacuum->search->tree, NULL);
	SkvPendingReader reader;
	SkvRef anchor;
	uint64 tid;

	skv_pending_begin(&reader, vacuum->search, 0, NULL);
	while (skv_pending_next(&reader))
		offer_row(vacuum, reader.tid);
	skv_pending_end(&reader);

	skv_cursor_read_once(cursor);
	skv_seek_anchors(cursor, 0);
	while (skv_next_anchor(vacuum->search, cursor, &anchor, &tid))
	{
		if (anchor.row == 0)
			skv_vacuum_delay_point();
		offer_row(vacuum, tid);
	}
	skv_cursor_end(cursor);
	sweep_dead(vacuum);
}

IndexBulkDeleteResult *
skv_search_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *result,
					   IndexBulkDeleteCallback is_dead, void *arg)
{
	Relation table = table_open(info->index->rd_index->indrelid, NoLock);
	Vacuum vacuum = {.is_dead = is_dead,
					 .arg = arg,
					 .result = result != NULL ? result : palloc0(sizeof(IndexBulkDeleteResult))};
	MemoryContext caller = skv_enter_scratch();

	vacuum.search = skv_search_open(info->index, table);
	vacuum.result->num_index_tuples = 0;
	if (skv_index_file_exists(&vacuum.search->file))
		offer_rows(&vacuum);
	vacuum.result->num_pages = RelationGetNumberOfBlocks(info->index);
	skv_leave_scratch(caller);
	table_close(table, NoLock);
	return vacuum.result;
}
