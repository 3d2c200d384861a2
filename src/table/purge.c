/*
 * purge.c
 *		The purge.
 *
 * Dead rows are gathered from the marked leaves, and removed in batches: their
 * index entries, their values in statistics, their remote packs, their locator
 * entries, their overflow chunks, and last the rows themselves, which alone say where the rest
 * is (E5).  A leaf's mark is cleared no sooner, so a purge that stops anywhere
 * is finished by the next.
 */
#include "postgres.h"

#include <math.h>

#include "access/tableam.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/fault.h"
#include "cascade/rekey.h"
#include "index/index.h"
#include "search/search.h"
#include "table/dropped.h"
#include "table/fate.h"
#include "table/large.h"
#include "table/moved.h"
#include "table/notes.h"
#include "table/owner.h"
#include "table/recall.h"
#include "table/slot.h"
#include "table/stubs.h"
#include "tree/reap.h"
#include "tree/sort.h"

/* A dead row that awaits removal. */
typedef struct Doomed
{
	SkvEntry key;
	ItemPointerData tid;
	bool is_placeholder;
	uint64 number; /* if so */
} Doomed;

typedef struct Purge
{
	SkvCompanion *companion;
	SkvJudge judge;
	SkvSweep sweep;
	SkvIndexPurge *indexes; /* opened at the first dead row */
	SkvSearchPurge *searches;
	TupleTableSlot *slot;
	bool merge_follows;
	int64 removed;

	MemoryContext context;
	MemoryContext leaf_context;
	MemoryContext batch_context;
	List *doomed;
	List *shares;  /* theirs, in the overflow tree */
	List *settled; /* blocks of leaves that hold only live rows besides those */
} Purge;

void (*skv_before_purge_hook)(SkvCompanion *companion, ItemPointerData *tids, int count) = NULL;

bool
skv_table_can_purge(Relation table)
{
	return !CheckRelationLockedByMe(table, ShareLock, true) && !skv_has_moved_index(table);
}

static void
note_index_entries(Purge *purge, SkvRef row)
{
	SkvVersion version = {0};
	MemoryContext caller = MemoryContextSwitchTo(purge->context);

	if (purge->indexes == NULL)
	{
		purge->indexes = skv_index_purge_begin(purge->companion->table);
		purge->searches = skv_search_purge_begin(purge->companion->table);
		purge->slot = table_slot_create(purge->companion->table, NULL);
	}
	MemoryContextSwitchTo(caller);

	skv_row_tid(row, purge->companion->layout->nkeys, &version.tid);
	skv_slot_store(purge->slot, purge->companion, (SkvStoredRow){purge->sweep.leaf, row}, &version);
	skv_index_purge_add(purge->indexes, purge->slot);
	skv_search_purge_add(purge->searches, purge->slot);
	ExecClearTuple(purge->slot);
}

static void
doom(Purge *purge, SkvRef row)
{
	int nkeys = purge->companion->layout->nkeys;
	SkvEntry key = skv_ref_entry(row, nkeys + 1);
	MemoryContext caller;
	Doomed *doomed;

	/* A row with chunks missing was never indexed, or its entries are gone already. */
	if (skv_row_values_are_whole(purge->companion, row))
		note_index_entries(purge, row);

	caller = MemoryContextSwitchTo(purge->batch_context);
	doomed = palloc(sizeof(Doomed));
	doomed->key = skv_entry_copy(&key);
	skv_row_tid(row, nkeys, &doomed->tid);
	doomed->is_placeholder = skv_is_placeholder(row, nkeys);
	doomed->number = doomed->is_placeholder ? skv_placeholder_number(row, nkeys) : 0;
	purge->shares = skv_add_shares(purge->shares, purge->companion->layout, row, InvalidAttrNumber);
	purge->doomed = lappend(purge->doomed, doomed);
	MemoryContextSwitchTo(caller);
}

static void
purge_leaf(Purge *purge, SkvRefs rows)
{
	SkvFate *fates = skv_judge_rows(&purge->judge, rows.refs, rows.count);
	bool settled = true;
	bool any_dead = false;

	for (int i = 0; i < rows.count; i++)
	{
		if (fates[i] == SKV_FATE_PRUNED)
			doom(purge, rows.refs[i]);
		any_dead |= fates[i] == SKV_FATE_PRUNED;
		settled &= fates[i] == SKV_FATE_PRUNED || fates[i] == SKV_FATE_LIVE;
	}
	if (settled && !any_dead)
		skv_sweep_settle(&purge->sweep, purge->sweep.block);
	else if (settled)
	{
		MemoryContext caller = MemoryContextSwitchTo(purge->batch_context);

		purge->settled = lappend_int(purge->settled, (int) purge->sweep.block);
		MemoryContextSwitchTo(caller);
	}
	else if (any_dead)
		skv_sweep_keep(&purge->sweep, purge->sweep.block);
}

/* A rekey subtracts without the table's lock. */
static void
add_to_purged(SkvCompanion *companion, int64 count)
{
	SkvCompanionFacts facts;

	skv_file_lock(&companion->file, SKV_LOCK_OWNERSHIP);
	skv_companion_facts(companion, &facts);
	facts.purged = Max(facts.purged + count, 0);
	skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, purged),
						 skv_bytes(&facts.purged, sizeof(facts.purged)));
	skv_file_unlock(&companion->file, SKV_LOCK_OWNERSHIP);
}

static void
announce_doomed(const Purge *purge)
{
	ItemPointerData *tids = palloc(list_length(purge->doomed) * sizeof(ItemPointerData));
	ListCell *cell;

	foreach (cell, purge->doomed)
		tids[foreach_current_index(cell)] = ((Doomed *) lfirst(cell))->tid;
	skv_before_purge_hook(purge->companion, tids, list_length(purge->doomed));
}

static void
purge_statistics(Purge *purge)
{
	int nkeys = purge->companion->layout->nkeys;
	uint64 *row_ids = palloc(list_length(purge->doomed) * sizeof(uint64));
	ListCell *cell;

	foreach (cell, purge->doomed)
		row_ids[foreach_current_index(cell)] =
			skv_field_number(((Doomed *) lfirst(cell))->key.fields[nkeys]);
	skv_statistician.purge(purge->companion, row_ids, list_length(purge->doomed));
}

/* Only the placeholders lead to the stubs that hold their keys, so the stubs go first (O3). */
static void
dissolve_remote_packs(const Purge *purge)
{
	uint64 *numbers = palloc(list_length(purge->doomed) * sizeof(uint64));
	int count = 0;
	ListCell *cell;

	foreach (cell, purge->doomed)
		if (((Doomed *) lfirst(cell))->is_placeholder)
			numbers[count++] = ((Doomed *) lfirst(cell))->number;
	skv_recall_survivors(purge->companion, numbers, count);
}

static void
remove_doomed(Purge *purge)
{
	SkvCompanion *companion = purge->companion;
	int nkeys = companion->layout->nkeys;
	int count = list_length(purge->doomed);
	SkvEntry *keys = palloc(count * sizeof(SkvEntry));
	ListCell *cell;

	skv_fault_point("purge-pruned");
	announce_doomed(purge);
	if (purge->indexes != NULL)
	{
		skv_index_purge_flush(purge->indexes);
		skv_search_purge_flush(purge->searches);
	}
	skv_fault_point("purge-indexes");
	purge_statistics(purge);
	dissolve_remote_packs(purge);

	foreach (cell, purge->doomed)
		keys[foreach_current_index(cell)] =
			(SkvEntry){((Doomed *) lfirst(cell))->key.fields + nkeys, 1};
	if (nkeys > 0)
	{
		skv_sort_entries(&companion->trees[SKV_LOCATOR], keys, count);
		skv_tree_remove(&companion->trees[SKV_LOCATOR], keys, count);
	}
	skv_fault_point("purge-locator");

	if (purge->shares != NIL)
		skv_release_shares(&companion->trees[SKV_OVERFLOW], purge->shares);
	foreach (cell, purge->doomed)
		keys[foreach_current_index(cell)] = ((Doomed *) lfirst(cell))->key;
	skv_sort_entries(&companion->trees[SKV_ROWS], keys, count);
	count = skv_sweep_reap(&purge->sweep, keys, count, purge->merge_follows);
	add_to_purged(companion, count);
	purge->removed += count;
	skv_fault_point("purge-rows");
}

static void
flush(Purge *purge)
{
	MemoryContext caller = MemoryContextSwitchTo(purge->batch_context);
	ListCell *cell;

	if (purge->doomed != NIL)
		remove_doomed(purge);
	foreach (cell, purge->settled)
		skv_sweep_settle(&purge->sweep, (BlockNumber) lfirst_int(cell));
	purge->doomed = purge->shares = purge->settled = NIL;
	MemoryContextSwitchTo(caller);
	MemoryContextReset(purge->batch_context);
}

static void
purge_marked_leaves(Purge *purge)
{
	Size limit = Min((Size) maintenance_work_mem * 1024 / 2, MaxAllocSize / 2);
	MemoryContext caller = MemoryContextSwitchTo(purge->leaf_context);
	SkvRefs rows;

	skv_sweep_begin(&purge->sweep, &purge->companion->trees[SKV_ROWS], false);
	while (skv_sweep_next(&purge->sweep, &rows))
	{
		purge_leaf(purge, rows);
		MemoryContextReset(purge->leaf_context);
		if (MemoryContextMemAllocated(purge->batch_context, false) > limit)
			flush(purge);
	}
	flush(purge);
	MemoryContextSwitchTo(caller);

	if (purge->indexes != NULL)
	{
		ExecDropSingleTupleTableSlot(purge->slot);
		skv_index_purge_end(purge->indexes);
		skv_search_purge_end(purge->searches);
	}
}

/* The files are as long as they were, but would now merge into less. */
static void
scale_merged_size(SkvCompanion *companion, int64 removed)
{
	double rows = Max(companion->table->rd_rel->reltuples, 0);
	SkvCompanionFacts facts;

	skv_companion_facts(companion, &facts);
	facts.merged_pages =
		(uint64) rint((double) facts.merged_pages * rows / (rows + (double) removed));
	skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, merged_pages),
						 skv_bytes(&facts.merged_pages, sizeof(facts.merged_pages)));
}

static SkvPurgeResult
purge_table(Relation table, Snapshot cutoff, bool merge_follows)
{
	Purge purge = {.companion = skv_companion_open(table),
				   .merge_follows = merge_follows,
				   .context = CurrentMemoryContext};

	purge.leaf_context =
		AllocSetContextCreate(purge.context, "securekv leaf", ALLOCSET_DEFAULT_SIZES);
	purge.batch_context =
		AllocSetContextCreate(purge.context, "securekv dead rows", ALLOCSET_DEFAULT_SIZES);
	skv_judge_begin(&purge.judge, purge.companion, true, cutoff);

	skv_settle_stubs(purge.companion);
	if (skv_file_state(&purge.companion->file).unpurged)
		purge_marked_leaves(&purge);
	if (purge.removed > 0)
		scale_merged_size(purge.companion, purge.removed);
	if (skv_has_dropped_values(purge.companion))
	{
		skv_before_purge_hook(purge.companion, NULL, 0);
		skv_scrub_dropped_columns(purge.companion);
	}
	skv_companion_close(purge.companion);

	purge.judge.result.removed = purge.removed;
	return purge.judge.result;
}

/* Index expressions run, so this takes the precautions that VACUUM does. */
static SkvPurgeResult
purge_as_owner(Relation table, Snapshot cutoff, bool merge_follows)
{
	MemoryContext context;
	MemoryContext caller;
	SkvPurgeResult result;
	SkvFormerUser former;

	if (!skv_table_can_purge(table))
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_IN_USE),
			 errmsg(
				 "cannot purge \"%s\" in a transaction that has locked it against writes, or moved its index",
				 RelationGetRelationName(table)),
			 errhint("Commit first, and call this on its own.")));

	context = AllocSetContextCreate(CurrentMemoryContext, "securekv purge", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);
	former = skv_become_owner(table);

	result = purge_table(table, cutoff, merge_follows);

	skv_restore_user(former);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return result;
}

SkvPurgeResult
skv_table_purge(Relation table, Snapshot cutoff)
{
	return purge_as_owner(table, cutoff, false);
}

SkvPurgeResult
skv_table_purge_before_merge(Relation table)
{
	return purge_as_owner(table, NULL, true);
}

bool
skv_table_needs_purge(Relation table)
{
	SkvCompanion *companion;
	SkvFile file;
	bool needed;

	skv_companion_file_open(table, &file);
	needed = skv_file_state(&file).unpurged;
	skv_companion_file_close(&file);
	if (needed || skv_count_dropped_columns(table) == 0)
		return needed;

	companion = skv_companion_open(table);
	needed = skv_has_dropped_values(companion);
	skv_companion_close(companion);
	return needed;
}

int64
skv_table_count_dead(Relation table)
{
	SkvCompanion *companion = skv_companion_open(table);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv leaf", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	int64 dead = 0;
	SkvJudge judge;
	SkvSweep sweep;
	SkvRefs rows;

	skv_judge_begin(&judge, companion, false, NULL);
	skv_sweep_begin(&sweep, &companion->trees[SKV_ROWS], true);
	while (skv_sweep_next(&sweep, &rows))
	{
		SkvFate *fates = skv_judge_rows(&judge, rows.refs, rows.count);

		for (int i = 0; i < rows.count; i++)
			dead += fates[i] == SKV_FATE_DYING || fates[i] == SKV_FATE_PRUNED;
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	skv_companion_close(companion);
	return dead;
}

int64
skv_table_purged_rows(Relation table)
{
	SkvCompanion *companion = skv_companion_open(table);
	SkvCompanionFacts facts;

	skv_companion_facts(companion, &facts);
	skv_companion_close(companion);
	return facts.purged;
}

void
skv_table_forget_purged(Relation table, int64 count, uint64 generation)
{
	SkvCompanion *companion = skv_companion_open(table);

	if (count > 0 && skv_file_exists(&companion->file))
	{
		skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, erased_by),
							 skv_bytes(&generation, sizeof(generation)));
		add_to_purged(companion, -count);
	}
	skv_companion_close(companion);
}
