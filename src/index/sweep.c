/*
 * sweep.c
 *		Removing entries in bounded batches, and reading a whole index to find them.
 *
 * The caller holds ShareUpdateExclusiveLock on the table, so nobody else
 * removes entries meanwhile.  A removal goes by key, and misses entries if the
 * order has changed beneath the index.  A sweep depends on no order.
 */
#include "postgres.h"

#include "access/table.h"
#include "commands/vacuum.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "compat.h"
#include "crypto/scrub.h"
#include "index/storage.h"
#include "index/sweep.h"
#include "tree/sift.h"

#define REMOVAL_KEYS 8192
#define REMOVAL_BYTES ((size_t) 2 * 1024 * 1024)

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

	if (skv_tree_remove(&removal->index->tree, removal->keys, removal->count) != removal->count)
		removal->missed = true;
	MemoryContextSwitchTo(caller);
	MemoryContextReset(removal->context);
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

bool
skv_removal_end(SkvRemoval *removal)
{
	remove_batch(removal);
	MemoryContextDelete(removal->context);
	pfree(removal->keys);
	return !removal->missed;
}

typedef struct Sweeper
{
	const SkvIndex *index;
	SkvSweep *sweep;
} Sweeper;

static void
find_dead(void *arg, SkvRefs entries, bool *doomed)
{
	const Sweeper *sweeper = arg;
	SkvSweep *sweep = sweeper->sweep;

	skv_vacuum_delay_point();
	for (int i = 0; i < entries.count; i++)
	{
		ItemPointerData tid =
			skv_index_field_tid(skv_ref_field(entries.refs[i], sweeper->index->nkeycolumns));

		doomed[i] = sweep->is_dead(&tid, sweep->arg);
		sweep->kept += !doomed[i];
	}
}

void
skv_index_sweep(SkvIndex *index, SkvSweep *sweep)
{
	Sweeper sweeper = {index, sweep};

	sweep->removed += skv_tree_sift(&index->tree, find_dead, &sweeper);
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
	skv_scrub(); /* after ambulkdelete, and before the counts go to the catalog (T7) */
	if (result != NULL && !info->estimated_count)
		result->num_index_tuples = Min(result->num_index_tuples, info->num_heap_tuples);
	return result;
}
