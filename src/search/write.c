/*
 * write.c
 *		Building a search index, and adding a row to it.
 *
 * Nothing counts the pending rows, as that would cost each insert a shared write.
 * An insert weighs the list now and then, by chance, and flushes it if it is over
 * its limit.  Only the holder of the table's ShareUpdateExclusiveLock may remove
 * entries; while another has that, rows go past a full list, straight to their leaves.
 */
#include "postgres.h"

#include "access/gin_private.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "nodes/execnodes.h"
#include "storage/lmgr.h"

#include "base/fault.h"
#include "base/scratch.h"
#include "search/loader.h"
#include "search/pending.h"
#include "search/write.h"

/* How often, on average, the list is weighed while it grows to its limit. */
#define WEIGHINGS 4

/* A scan remembers each pending row, so a higher limit counts as this one. */
#define MOST_PENDING_KB (64 * 1024)

/* The lock is most often held for a flush, so the list may grow to this many times its limit. */
#define OVERDRAFT 4

/* A row with this many keys brings enough to each leaf to pack them. */
#define PACKED_KEYS 1024

typedef struct Build
{
	SkvSearch *search;
	SkvSearchLoader *loader;
	MemoryContext scratch;
	double nrows;
} Build;

/* What a statement keeps in ii_AmCache. */
typedef struct Inserter
{
	SkvSearch *search;
	MemoryContext scratch; /* emptied after each row */
} Inserter;

/* The last index whose list was full, and could not be flushed. */
static Oid full_index = InvalidOid;

static void
add_row(Relation rel, ItemPointer tid, Datum *values, bool *isnull, bool alive, void *arg)
{
	Build *build = arg;
	MemoryContext caller = MemoryContextSwitchTo(build->scratch);
	SkvRowKeys row = skv_derive_keys(build->search, values, isnull);
	SkvEntry anchor = skv_anchor_entry(skv_number_of_tid(tid), row.count);

	skv_search_loader_add(build->loader, row, skv_number_of_tid(tid), &anchor);
	build->nrows++;
	MemoryContextSwitchTo(caller);
	MemoryContextReset(build->scratch);
}

IndexBuildResult *
skv_search_build(Relation table, Relation rel, IndexInfo *info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	MemoryContext caller;
	Build build = {0};

	/* The table is empty, the key may be out of reach, and this file is about to be replaced. */
	if (IsBinaryUpgrade)
		return result;
	if (RelationGetNumberOfBlocks(rel) != 0)
		elog(ERROR, "index \"%s\" already contains data", RelationGetRelationName(rel));

	/* The classes are read afresh, since a rebuild is the remedy for a change in them. */
	if (rel->rd_amcache != NULL)
		pfree(rel->rd_amcache);
	rel->rd_amcache = NULL;

	caller = skv_enter_scratch();
	build.scratch =
		AllocSetContextCreate(CurrentMemoryContext, "securekv row keys", ALLOCSET_DEFAULT_SIZES);
	build.search = skv_search_open(rel, table);
	skv_search_check_classes(build.search);
	skv_search_create_file(build.search);
	build.loader = skv_search_loader_begin(build.search);
	result->heap_tuples =
		table_index_build_scan(table, rel, info, true, true, add_row, &build, NULL);
	result->index_tuples = build.nrows;
	skv_search_loader_finish(build.loader);
	skv_leave_scratch(caller);
	return result;
}

static Inserter *
get_inserter(Relation rel, Relation table, IndexInfo *info)
{
	MemoryContext caller;
	Inserter *inserter;

	if (info->ii_AmCache != NULL)
		return info->ii_AmCache;
	caller = MemoryContextSwitchTo(info->ii_Context);
	inserter = palloc(sizeof(Inserter));
	inserter->scratch =
		AllocSetContextCreate(info->ii_Context, "securekv row keys", ALLOCSET_DEFAULT_SIZES);
	inserter->search = skv_search_open(rel, table);
	MemoryContextSwitchTo(caller);
	skv_search_check_classes(inserter->search);
	if (!skv_search_has_tree(inserter->search))
		skv_search_create_file(inserter->search);
	return info->ii_AmCache = inserter;
}

/* In bytes; 0 if rows do not wait.  Each check of a constraint would read the whole list. */
static size_t
pending_limit(const SkvSearch *search)
{
	const GinOptions *options =
		search->layout->stock == GIN_AM_OID ? (GinOptions *) search->rel->rd_options : NULL;
	int limit = gin_pending_list_limit;

	if (!search->layout->has_words || search->rel->rd_index->indisexclusion ||
		(options != NULL && !options->useFastUpdate))
		return 0;
	if (options != NULL && options->pendingListCleanupSize != -1)
		limit = options->pendingListCleanupSize;
	return (size_t) Min(limit, MOST_PENDING_KB) * 1024;
}

/* Says whether the list has room afterwards. */
static bool
make_room(SkvSearch *search, Relation table, size_t limit)
{
	size_t weight = skv_pending_weigh(search, OVERDRAFT * limit);

	if (weight < limit || !ConditionalLockRelation(table, ShareUpdateExclusiveLock))
		return weight < OVERDRAFT * limit;
	skv_pending_flush(search);
	UnlockRelation(table, ShareUpdateExclusiveLock);
	return true;
}

static bool
try_pending(SkvSearch *search, Relation table, SkvRowKeys row, uint64 tid)
{
	Oid index = RelationGetRelid(search->rel);
	size_t limit = pending_limit(search);

	if (limit == 0)
		return false;
	if (pg_prng_double(&pg_global_prng_state) * (double) limit <
		(double) skv_pending_weight(row) * WEIGHINGS)
	{
		if (!make_room(search, table, limit))
			full_index = index;
		else if (full_index == index)
			full_index = InvalidOid;
	}
	return full_index != index && skv_pending_put(search, row, tid);
}

static void
put_entries(SkvSearch *search, SkvRowKeys row, uint64 tid)
{
	SkvEntry anchor = skv_anchor_entry(tid, row.count);
	SkvEntry *entries = palloc_extended(row.count * sizeof(SkvEntry), MCXT_ALLOC_HUGE);

	for (int i = 0; i < row.count; i++)
		entries[i] = skv_key_entry(row.keys[i], tid);
	skv_tree_put(&search->tree, &anchor, 1, 0);
	skv_fault_point("search-anchor");
	skv_tree_put(&search->tree, entries, row.count, row.count >= PACKED_KEYS ? SKV_PUT_PACKED : 0);
}

bool
skv_search_insert(Relation rel, Datum *values, bool *isnull, ItemPointer tid, Relation table,
				  IndexUniqueCheck mode, bool unchanged, IndexInfo *info)
{
	Inserter *inserter = get_inserter(rel, table, info);
	MemoryContext caller = MemoryContextSwitchTo(inserter->scratch);
	SkvRowKeys row = skv_derive_keys(inserter->search, values, isnull);

	if (!try_pending(inserter->search, table, row, skv_number_of_tid(tid)))
		put_entries(inserter->search, row, skv_number_of_tid(tid));
	MemoryContextSwitchTo(caller);
	MemoryContextReset(inserter->scratch);
	return false;
}
