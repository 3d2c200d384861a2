/*
 * check_index.c
 *		Checking an index against its table.
 *
 * No purge can take a row that our snapshot sees, nor its entries.  So the
 * entries that lead to visible rows must be those that the rows call for.  The
 * two sets are compared by a sum of hashes, which reads each file in order; only
 * if they differ is each row, and each entry, looked up.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/index.h"
#include "executor/executor.h"
#include "utils/rel.h"

#include "audit/check_index.h"
#include "audit/check_node.h"
#include "audit/check_search.h"
#include "audit/check_tree.h"
#include "cascade/rekey.h"
#include "index/chain.h"
#include "index/storage.h"
#include "search/search.h"
#include "table/companion.h"
#include "tree/cache.h"
#include "tree/spine.h"

#define TID_PARTS(tid) ItemPointerGetBlockNumberNoCheck(tid), ItemPointerGetOffsetNumberNoCheck(tid)

static ItemPointerData
tid_of(const SkvIndexCheck *check, SkvRef entry)
{
	return skv_index_field_tid(skv_ref_field(entry, check->tree->nkeys - 1));
}

static bool
awaits_purge(Relation table)
{
	SkvFile file;
	bool unpurged;

	skv_companion_file_open(table, &file);
	unpurged = skv_file_state(&file).unpurged;
	skv_companion_file_close(&file);
	return unpurged;
}

static void
count_if_visible(SkvIndexCheck *check, SkvRef entry, ItemPointerData root)
{
	SkvField fields[SKV_INDEX_MAX_FIELDS];
	int count;

	if ((check->search != NULL && !skv_search_check_counts(check, entry)) ||
		!skv_chain_satisfies(check->table, root, check->snapshot, NULL))
		return;
	count = check->index != NULL ? check->index->ncolumns + 1
								 : Min(skv_ref_nfields(entry), SKV_INDEX_MAX_FIELDS);
	skv_ref_fields(entry, count, fields);
	check->balance += skv_fingerprint(fields, count);
}

/* A purge removes the entry before it clears the row's mark, and before VACUUM frees the TID. */
static void
check_entries(void *arg, const SkvCheckedLeaf *leaf)
{
	SkvIndexCheck *check = arg;
	BlockNumber block = InvalidBlockNumber;
	BlockNumber nblocks = 0;
	SkvLineStates lines;

	for (int i = 0; i < leaf->entries.count; i++)
	{
		ItemPointerData tid = tid_of(check, leaf->entries.refs[i]);
		int state;

		if (ItemPointerGetBlockNumberNoCheck(&tid) != block)
			skv_read_line_states(check->table, block = ItemPointerGetBlockNumberNoCheck(&tid),
								 &nblocks, &lines);
		state = skv_line_state(&lines, ItemPointerGetOffsetNumberNoCheck(&tid));
		if (state == LP_NORMAL || state == LP_REDIRECT)
			count_if_visible(check, leaf->entries.refs[i], tid);
		else if ((state == LP_UNUSED || !awaits_purge(check->table)) &&
				 skv_leaf_is_current(leaf, NULL))
			skv_report_fault(check->faults, leaf->site,
							 "It has an entry for (%u,%u), whose row is gone.", TID_PARTS(&tid));
	}
}

static void
check_metapage(void *arg)
{
	SkvIndexCheck *check = arg;

	if (!check->rel->rd_index->indisvalid)
		return;
	if (check->index != NULL && skv_index_has_tree(check->index))
		(void) skv_index_collations_unchanged(check->index);
	else if (check->search != NULL && skv_search_has_tree(check->search) && check->snapshot != NULL)
		skv_search_check_pending(check);
}

static SkvTree *
open_tree(SkvIndexCheck *check)
{
	if (skv_is_search_index(check->rel))
		check->search = skv_search_open(check->rel, NULL);
	else
		check->index = skv_index_open(check->rel, NULL);
	return check->tree = check->search != NULL ? &check->search->tree : &check->index->tree;
}

void
skv_check_index_file(SkvIndexCheck *check)
{
	Relation rel = check->rel;
	SkvSite site = skv_site(rel, SKV_META_BLOCK);
	SkvFileCheck file = {check->faults, open_tree(check), 1, NULL, check};
	int64 before = check->faults->met;

	if (check->snapshot != NULL && rel->rd_index->indisready)
		file.visit = check_entries;
	if (skv_attempt(check->faults, &site, check_metapage, check))
		skv_check_file(&file);
	check->comparable =
		file.visit != NULL && rel->rd_index->indisvalid && check->faults->met == before;
}

void
skv_index_check_begin_rows(SkvIndexCheck *check, TupleTableSlot *slot)
{
	check->info = BuildIndexInfo(check->rel);
	check->estate = CreateExecutorState();
	GetPerTupleExprContext(check->estate)->ecxt_scantuple = slot;
	check->predicate = ExecPrepareQual(check->info->ii_Predicate, check->estate);
}

void
skv_index_check_end_rows(SkvIndexCheck *check)
{
	FreeExecutorState(check->estate);
}

/* Gives the index values of the row in the slot; false if the predicate leaves it out. */
static bool
form_values(SkvIndexCheck *check, Datum *values, bool *isnull)
{
	ExprContext *context = GetPerTupleExprContext(check->estate);

	ResetExprContext(context);
	if (!ExecQual(check->predicate, context))
		return false;
	FormIndexDatum(check->info, context->ecxt_scantuple, check->estate, values, isnull);
	return true;
}

/* The same, and makes the entry that the row should have in a btree. */
static bool
form_entry(SkvIndexCheck *check, ItemPointer root, Datum *values, SkvIndexEntry *made)
{
	bool isnull[INDEX_MAX_KEYS];
	MemoryContext caller;

	if (!form_values(check, values, isnull))
		return false;
	caller = MemoryContextSwitchTo(GetPerTupleMemoryContext(check->estate));
	skv_index_form(check->index, made, values, isnull, root);
	MemoryContextSwitchTo(caller);
	return true;
}

static bool
same_included_values(const SkvIndex *index, SkvRef entry, const SkvEntry *wanted)
{
	for (int i = index->tree.nkeys; i < wanted->nfields; i++)
		if (!skv_same_field(skv_ref_field(entry, i), wanted->fields[i]))
			return false;
	return true;
}

static SkvSite
site_of_key(SkvTree *tree, const SkvField *key)
{
	SkvSpot spot = skv_spot(tree, key, tree->nkeys, true);
	SkvSite site = skv_site(tree->file->rel, SKV_META_BLOCK);
	SkvSpine spine;

	if (!skv_file_ready(tree->file))
		return site;
	skv_spine_lock(&spine, &spot, 0, SKV_SHARED);
	site.block = skv_spine_end(&spine)->page.block;
	skv_spine_release(&spine);
	return site;
}

static void
check_btree_row(SkvIndexCheck *check, ItemPointer root)
{
	SkvTree *tree = check->tree;
	Datum values[INDEX_MAX_KEYS];
	SkvIndexEntry made;
	SkvNode *node;
	SkvRef entry;

	if (!form_entry(check, root, values, &made))
		return;
	if (!check->look_up)
	{
		check->balance -= skv_fingerprint(made.fields, made.entry.nfields);
		return;
	}
	node = skv_tree_get(tree, made.fields, &entry);
	if (node == NULL)
	{
		skv_report_fault(check->faults, site_of_key(tree, made.fields),
						 "It lacks the entry for the row at (%u,%u).", TID_PARTS(root));
		return;
	}
	if (!same_included_values(check->index, entry, &made.entry))
		skv_report_fault(check->faults, skv_site(check->rel, node->name.block),
						 "Its entry for (%u,%u) includes other values than the row has.",
						 TID_PARTS(root));
	skv_node_unpin(node);
}

void
skv_index_check_row(SkvIndexCheck *check, ItemPointer root)
{
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];

	if (check->index != NULL)
		check_btree_row(check, root);
	else if (form_values(check, values, isnull))
	{
		MemoryContext caller = MemoryContextSwitchTo(GetPerTupleMemoryContext(check->estate));

		skv_search_check_row(check, root, values, isnull);
		MemoryContextSwitchTo(caller);
	}
}

static void
follow_entries(void *arg, const SkvCheckedLeaf *leaf)
{
	SkvIndexCheck *check = arg;
	TupleTableSlot *slot = table_slot_create(check->table, NULL);
	IndexFetchTableData *fetch = table_index_fetch_begin(check->table);

	skv_index_check_begin_rows(check, slot);
	for (int i = 0; i < leaf->entries.count; i++)
	{
		ItemPointerData root = tid_of(check, leaf->entries.refs[i]);
		ItemPointerData tid = root;
		Datum values[INDEX_MAX_KEYS];
		SkvIndexEntry made;
		bool again = false;

		if (table_index_fetch_tuple(fetch, &tid, check->snapshot, slot, &again, NULL) &&
			(!form_entry(check, &root, values, &made) ||
			 skv_compare_ref(leaf->tree, leaf->entries.refs[i], made.fields, leaf->tree->nkeys) !=
				 0))
			skv_report_fault(check->faults, leaf->site,
							 "Its entry for (%u,%u) does not match that row.", TID_PARTS(&root));
	}
	skv_index_check_end_rows(check);
	table_index_fetch_end(fetch);
	ExecDropSingleTupleTableSlot(slot);
}

void
skv_check_index_strays(SkvIndexCheck *check)
{
	if (check->search != NULL)
		skv_search_check_strays(check);
	else
		skv_check_file(&(SkvFileCheck){check->faults, check->tree, 1, follow_entries, check});
}
