/*
 * build.c
 *		Building an index from its table.
 *
 * The entries go through a sealed sort, and into the tree as full packs.  In a
 * unique index, the entry of a dead version carries one more field through the
 * sort, which excuses it from the check for duplicates.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "access/tableam.h"
#include "commands/progress.h"
#include "miscadmin.h"
#include "nodes/execnodes.h"
#include "utils/backend_progress.h"
#include "utils/memutils.h"

#include "index/build.h"
#include "index/storage.h"
#include "tree/sort.h"

typedef struct Build
{
	SkvIndex *index;
	Relation table;
	bool unique;
	SkvSort *sort;
	MemoryContext scratch;
	int64 nentries;
	SkvEntry last_alive; /* a copy of the last live key of earlier batches, or no fields */
} Build;

static void
add_row(Relation rel, ItemPointer tid, Datum *values, bool *isnull, bool alive, void *arg)
{
	Build *build = arg;
	MemoryContext caller = MemoryContextSwitchTo(build->scratch);
	SkvIndexEntry made;

	skv_index_form(build->index, &made, values, isnull, tid);
	skv_index_check_size(build->index, build->table, &made.entry, values, isnull);
	if (build->unique && !alive)
		made.fields[made.entry.nfields++] = skv_bytes("", 0);
	MemoryContextSwitchTo(caller);

	skv_sort_add(build->sort, &made.entry);
	build->nentries++;
	MemoryContextReset(build->scratch);
}

static void
report_duplicate(const Build *build, const SkvField *fields)
{
	const char *name = RelationGetRelationName(build->index->rel);
	char *key = skv_index_describe_key(build->index, fields);

	ereport(
		ERROR,
		(errcode(ERRCODE_UNIQUE_VIOLATION), errmsg("could not create unique index \"%s\"", name),
		 key != NULL ? errdetail("Key %s is duplicated.", key) : errdetail("Duplicate keys exist."),
		 errtableconstraint(build->table, name)));
}

static void
check_duplicates(Build *build, const SkvEntry *entries, int count)
{
	SkvIndex *index = build->index;
	SkvEntry last = build->last_alive;

	for (int i = 0; i < count; i++)
	{
		const SkvEntry *entry = &entries[i];
		bool dead = entry->nfields > index->ncolumns + 1;

		if (dead || !skv_index_must_be_unique(index, entry->fields))
			continue;
		if (last.fields != NULL &&
			index->tree.compare(index, last.fields, entry->fields, index->nkeycolumns) == 0)
			report_duplicate(build, last.fields);
		last = *entry;
	}

	if (last.fields == build->last_alive.fields)
		return;
	if (build->last_alive.fields != NULL)
		pfree(build->last_alive.fields);
	build->last_alive = skv_entry_copy(&last);
}

static void
put_batch(Build *build, const SkvEntry *sorted, int count)
{
	MemoryContext caller = MemoryContextSwitchTo(build->scratch);
	SkvEntry *entries = palloc(count * sizeof(SkvEntry));

	for (int i = 0; i < count; i++)
		entries[i] = (SkvEntry){sorted[i].fields, build->index->ncolumns + 1};
	skv_tree_put(&build->index->tree, entries, count, SKV_PUT_PACKED | SKV_PUT_NO_CONFLICT);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(build->scratch);
}

static void
load_tree(Build *build)
{
	const SkvEntry *sorted;
	int64 loaded = 0;
	int count;

	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PROGRESS_BTREE_PHASE_PERFORMSORT_1);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_TOTAL, build->nentries);
	while ((count = skv_sort_next(build->sort, &sorted)) > 0)
	{
		CHECK_FOR_INTERRUPTS();
		pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE, PROGRESS_BTREE_PHASE_LEAF_LOAD);
		if (build->unique)
			check_duplicates(build, sorted, count);
		put_batch(build, sorted, count);
		loaded += count;
		pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE, loaded);
	}
}

IndexBuildResult *
skv_index_build(Relation table, Relation rel, IndexInfo *info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	Build build = {.table = table, .unique = info->ii_Unique};
	MemoryContext context;
	MemoryContext caller;

	/* The table is empty, the key may be out of reach, and this file is about to be replaced. */
	if (IsBinaryUpgrade)
		return result;

	context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv index build", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);
	build.scratch = AllocSetContextCreate(context, "securekv index entry", ALLOCSET_DEFAULT_SIZES);
	build.index = skv_index_open(rel, table);
	if (RelationGetNumberOfBlocks(rel) != 0)
		elog(ERROR, "index \"%s\" already contains data", RelationGetRelationName(rel));
	skv_index_create_file(build.index);

	build.sort = skv_sort_begin(&build.index->tree, maintenance_work_mem);
	pgstat_progress_update_param(PROGRESS_CREATEIDX_SUBPHASE,
								 PROGRESS_BTREE_PHASE_INDEXBUILD_TABLESCAN);
	result->heap_tuples =
		table_index_build_scan(table, rel, info, true, true, add_row, &build, NULL);
	result->index_tuples = (double) build.nentries;
	load_tree(&build);
	skv_sort_end(build.sort);

	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return result;
}

/* An init fork must hold no key, and an empty file is an empty unlogged index. */
void
skv_index_build_empty(Relation rel)
{
}
