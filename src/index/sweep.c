/*
 * sweep.c
 *		Removing entries in bounded batches, and reading a whole index to find them.
 *
 * The caller holds ShareUpdateExclusiveLock on the table, so nobody else
 * removes entries meanwhile.  Entries are removed by key; if the order has
 * changed beneath the index that can fail, and then must not pass for success.
 */
#include "postgres.h"

#include "access/table.h"
#include "commands/vacuum.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "compat.h"
#include "index/storage.h"
#include "index/sweep.h"
#include "tree/cursor.h"

#define REMOVAL_KEYS 8192
#define REMOVAL_BYTES ((size_t) 2 * 1024 * 1024)
#define SWEEP_RUN 512

static void
report_disorder(const SkvIndex *index)
{
	ereport(ERROR,
			(errcode(ERRCODE_INDEX_CORRUPTED),
			 errmsg("index \"%s\" is out of order", RelationGetRelationName(index->rel)),
			 errdetail("A collation or a comparison function may have changed since it was built."),
			 errhint("Rebuild it with REINDEX.")));
}

void
skv_removal_begin(SkvRemoval *removal, SkvIndex *index)
{
	*removal = (SkvRemoval){.index = index};
	removal->keys = palloc(REMOVAL_KEYS * sizeof(SkvEntry));
	removal->context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv dead keys", ALLOCSET_DEFAULT_SIZES);
}

static void
remove_batch(SkvRemoval *removal)
{
	MemoryContext caller = MemoryContextSwitchTo(removal->context);

	if (removal->count > 0 &&
		skv_tree_remove(&removal->index->tree, removal->keys, removal->count) != removal->count)
		report_disorder(removal->index);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(removal->context);
	removal->removed += removal->count;
	removal->count = 0;
}

static SkvEntry
copy_key(const SkvIndex *index, SkvRef entry)
{
	SkvField fields[SKV_INDEX_MAX_FIELDS];
	SkvEntry key = {fields, index->tree.nkeys};

	skv_ref_fields(entry, key.nfields, fields);
	return skv_entry_copy(&key);
}

void
skv_removal_add(SkvRemoval *removal, SkvRef entry)
{
	MemoryContext caller = MemoryContextSwitchTo(removal->context);

	removal->keys[removal->count++] = copy_key(removal->index, entry);
	MemoryContextSwitchTo(caller);
	if (removal->count == REMOVAL_KEYS ||
		MemoryContextMemAllocated(removal->context, false) > REMOVAL_BYTES)
		remove_batch(removal);
}

void
skv_removal_end(SkvRemoval *removal)
{
	remove_batch(removal);
	MemoryContextDelete(removal->context);
	pfree(removal->keys);
}

/* Checks that an entry follows *previous, which then becomes a copy of its key. */
static void
check_order(SkvIndex *index, SkvEntry *previous, SkvRef entry)
{
	SkvEntry key = copy_key(index, entry);

	if (previous->fields != NULL)
	{
		if (index->tree.compare(index, previous->fields, key.fields, key.nfields) >= 0)
			report_disorder(index);
		pfree(previous->fields);
	}
	*previous = key;
}

void
skv_index_sweep(SkvIndex *index, SkvSweep *sweep)
{
	SkvCursor *cursor = skv_cursor_begin(&index->tree, NULL);
	SkvEntry previous = {NULL, 0};
	SkvRemoval removal;
	const SkvRef *run;
	int count;

	skv_cursor_read_once(cursor);
	skv_cursor_distrust_order(cursor);
	skv_removal_begin(&removal, index);
	while ((count = skv_cursor_step_run(cursor, ForwardScanDirection, SWEEP_RUN, &run)) > 0)
	{
		skv_vacuum_delay_point();
		for (int i = 0; i < count; i++)
		{
			ItemPointerData tid = skv_index_field_tid(skv_ref_field(run[i], index->nkeycolumns));

			if (sweep->check_order)
				check_order(index, &previous, run[i]);
			if (sweep->is_dead(&tid, sweep->arg))
				skv_removal_add(&removal, run[i]);
			else
				sweep->kept++;
		}
	}
	skv_cursor_end(cursor);
	skv_removal_end(&removal);
	sweep->removed += removal.removed;
	if (previous.fields != NULL)
		pfree(previous.fields);
}

IndexBulkDeleteResult *
skv_index_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *result,
					  IndexBulkDeleteCallback is_dead, void *arg)
{
	Relation table = table_open(info->index->rd_index->indrelid, NoLock);
	SkvIndex *index = skv_index_open(info->index, table);
	SkvSweep sweep = {.is_dead = is_dead, .arg = arg};

	if (skv_index_has_tree(index))
		skv_index_sweep(index, &sweep);
	pfree(index);
	table_close(table, NoLock);

	if (result == NULL)
		result = palloc0(sizeof(IndexBulkDeleteResult));
	result->num_pages = RelationGetNumberOfBlocks(info->index);
	result->num_index_tuples = (double) sweep.kept;
	result->tuples_removed += (double) sweep.removed;
	return result;
}

/* The tree reuses its free pages by itself, so only the counts are left to settle. */
IndexBulkDeleteResult *
skv_index_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *result)
{
	if (result != NULL && !info->estimated_count)
		result->num_index_tuples = Min(result->num_index_tuples, info->num_heap_tuples);
	return result;
}
