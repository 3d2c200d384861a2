/*
 * merge.c
 *		Merging and shrinking all the files of a table.
 */
#include "postgres.h"

#include "access/genam.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "cascade/rekey.h"
#include "cascade/space.h"
#include "index/index.h"
#include "index/trust.h"
#include "search/pending.h"
#include "search/search.h"
#include "table/companion.h"
#include "table/merge.h"
#include "table/purge.h"
#include "tree/merge.h"

/* Files are loose if they take this many times their merged size, and this many pages more. */
#define LOOSE 1.2
#define SLACK_PAGES 16

/* They need only be cut if the pages in use are within this of that size. */
#define STILL_MERGED 1.08

/* How full a merge leaves pages. */
#define MERGED_FILL 0.96

/* A table's trees, open. */
typedef struct Forest
{
	MemoryContext context;
	MemoryContext caller;
	SkvCompanion *companion;
	List *indexes;
	List *searches; /* those of them that are search indexes, described */
	List *trees;
} Forest;

/* Opens those of a table's indexes that are ours. */
static List *
open_indexes(Relation table)
{
	List *oids = RelationGetIndexList(table);
	List *indexes = NIL;
	ListCell *cell;

	foreach (cell, oids)
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);

		if (skv_is_our_index(index))
			indexes = lappend(indexes, index);
		else
			index_close(index, AccessShareLock);
	}
	list_free(oids);
	return indexes;
}

static void
close_indexes(List *indexes)
{
	ListCell *cell;

	foreach (cell, indexes)
		index_close(lfirst(cell), AccessShareLock);
	list_free(indexes);
}

static void
add_index(Forest *forest, Relation index, Relation table)
{
	SkvSearch *search = skv_is_search_index(index) ? skv_search_open(index, table) : NULL;

	if (search != NULL)
		forest->searches = lappend(forest->searches, search);
	forest->trees =
		lappend(forest->trees, search != NULL ? &search->tree : skv_index_tree(index, table));
}

static Forest
open_forest(Relation table)
{
	Forest forest = {.context = AllocSetContextCreate(CurrentMemoryContext, "securekv trees",
													  ALLOCSET_DEFAULT_SIZES)};
	ListCell *cell;

	forest.caller = MemoryContextSwitchTo(forest.context);
	forest.companion = skv_companion_open(table);
	forest.indexes = open_indexes(table);
	for (int i = 0; i < SKV_COMPANION_TREES; i++)
		forest.trees = lappend(forest.trees, &forest.companion->trees[i]);
	foreach (cell, forest.indexes)
		if (((Relation) lfirst(cell))->rd_index->indisready)
			add_index(&forest, lfirst(cell), table);
	return forest;
}

static void
close_forest(Forest forest)
{
	close_indexes(forest.indexes);
	skv_companion_close(forest.companion);
	MemoryContextSwitchTo(forest.caller);
	MemoryContextDelete(forest.context);
}

static bool
order_may_fail(Relation index)
{
	return skv_is_search_index(index) ? skv_search_open(index, NULL)->tree.fallible
									  : skv_index_order_may_fail(index);
}

bool
skv_table_needs_merge(Relation table)
{
	List *indexes = open_indexes(table);
	SkvFile file;
	ListCell *cell;
	bool needed;

	skv_companion_file_open(table, &file);
	needed = skv_file_state(&file).unmerged;
	skv_companion_file_close(&file);
	foreach (cell, indexes)
	{
		skv_file_init(&file, lfirst(cell));
		needed = needed || (file.rel->rd_index->indisready && skv_file_state(&file).unmerged &&
							!order_may_fail(file.rel));
	}
	close_indexes(indexes);
	return needed;
}

/* A merge compares keys, and one that nobody has asked for must not fail by a user's function. */
int64
skv_table_merge_epochs(Relation table, TimestampTz closed, bool may_grow)
{
	Forest forest = open_forest(table);
	int64 rewritten = 0;
	ListCell *cell;

	foreach (cell, forest.searches)
		skv_search_settle(lfirst(cell), closed);
	foreach (cell, forest.trees)
		if (!((SkvTree *) lfirst(cell))->fallible)
			rewritten += skv_tree_merge_marked(lfirst(cell), closed, may_grow);
	close_forest(forest);
	return rewritten;
}

/* As when VACUUM truncates a heap, no one is made to wait, and the locks go as soon as it is done.
 */
static bool
shrink_file(Relation table, SkvFile *file)
{
	bool locked;

	if (!skv_file_can_shrink(file))
		return true;
	if (!ConditionalLockRelation(table, AccessExclusiveLock))
		return false;
	locked = ConditionalLockRelation(file->rel, AccessExclusiveLock);
	if (locked)
	{
		skv_file_shrink(file);
		UnlockRelation(file->rel, AccessExclusiveLock);
	}
	UnlockRelation(table, AccessExclusiveLock);
	return locked;
}

bool
skv_table_shrink(Relation table)
{
	bool all = true;
	Forest forest;
	ListCell *cell;

	/* No lock keeps out this session's own scans. */
	if (table->rd_refcnt > 1)
		return false;
	forest = open_forest(table);
	foreach (cell, forest.trees)
		if (((SkvTree *) lfirst(cell))->number == 0)
			all &= shrink_file(table, ((SkvTree *) lfirst(cell))->file);
	close_forest(forest);
	return all;
}

int64
skv_table_merge_all(Relation table)
{
	int64 rewritten = 0;
	Forest forest;
	ListCell *cell;

	if (skv_table_can_purge(table))
		skv_table_purge(table, NULL);
	forest = open_forest(table);
	foreach (cell, forest.searches)
		skv_pending_flush(lfirst(cell));
	foreach (cell, forest.trees)
		rewritten += skv_tree_merge_all(lfirst(cell));
	foreach (cell, forest.trees)
		skv_tree_move_down(lfirst(cell));
	close_forest(forest);
	(void) skv_table_shrink(table);
	return rewritten;
}

typedef enum Pages
{
	ALL_PAGES,
	USED_PAGES,
	MERGED_PAGES /* about how many a merge would leave */
} Pages;

static double
count_pages(const Forest *forest, Pages which)
{
	double pages = 0;
	ListCell *cell;

	foreach (cell, forest->trees)
	{
		const SkvTree *tree = lfirst(cell);

		if (tree->number != 0 || !skv_file_ready(tree->file))
			continue;
		if (which == ALL_PAGES || tree->fallible)
			pages += RelationGetNumberOfBlocks(tree->file->rel);
		else
			pages += skv_file_used_blocks(tree->file) *
					 (which == MERGED_PAGES ? skv_file_fill(tree->file) / MERGED_FILL : 1);
	}
	return pages;
}

static bool
exceeds(const Forest *forest, double merged_pages)
{
	return count_pages(forest, ALL_PAGES) > LOOSE * merged_pages + SLACK_PAGES;
}

static double
noted_merged_pages(const Forest *forest)
{
	SkvCompanionFacts facts;

	skv_companion_facts(forest->companion, &facts);
	return (double) facts.merged_pages;
}

static void
note_merged_pages(const Forest *forest, double pages)
{
	uint64 stored = (uint64) pages;

	skv_file_write_owner(&forest->companion->file, offsetof(SkvCompanionFacts, merged_pages),
						 skv_bytes(&stored, sizeof(stored)));
}

bool
skv_table_may_be_loose(Relation table)
{
	Forest forest = open_forest(table);
	bool loose = forest.companion->file.exists && exceeds(&forest, noted_merged_pages(&forest));

	close_forest(forest);
	return loose;
}

static void
repack(const Forest *forest)
{
	ListCell *cell;

	foreach (cell, forest->trees)
		if (!((SkvTree *) lfirst(cell))->fallible)
			(void) skv_tree_merge_all(lfirst(cell));
}

/* Files that were repacked, but were in use and kept their length, are not repacked again. */
bool
skv_table_tighten(Relation table)
{
	Forest forest = open_forest(table);
	double used = count_pages(&forest, USED_PAGES);
	bool loose = true;
	ListCell *cell;

	if (used > STILL_MERGED * noted_merged_pages(&forest))
	{
		double merged_pages = count_pages(&forest, MERGED_PAGES);

		loose = exceeds(&forest, merged_pages);
		if (loose && used > STILL_MERGED * merged_pages)
			repack(&forest);
		note_merged_pages(&forest, loose ? count_pages(&forest, USED_PAGES) : merged_pages);
	}
	foreach (cell, loose ? forest.trees : NIL)
		if (!((SkvTree *) lfirst(cell))->fallible)
			skv_tree_move_down(lfirst(cell));
	close_forest(forest);
	return loose;
}

void
skv_table_note_tight(Relation table)
{
	Forest forest = open_forest(table);

	note_merged_pages(&forest, count_pages(&forest, ALL_PAGES));
	close_forest(forest);
}

void
skv_table_note_loose(Relation table)
{
	Forest forest = open_forest(table);

	note_merged_pages(&forest, 0);
	close_forest(forest);
}
