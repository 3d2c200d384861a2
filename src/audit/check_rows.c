/*
 * check_rows.c
 *		Checking the entries of a companion's trees against each other and the main fork.
 *
 * A row is stored before its locator entry and its chunks, and removed after
 * them; and its leaf is marked before its deleter commits.  So what looks wrong
 * is wrong, provided that the leaf which we read is still current afterwards.
 *
 * Rows and locator are first compared by a sum of hashes.  Damage upsets that,
 * and so may a writer; then a second pass looks each entry up.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "audit/check_node.h"
#include "audit/check_rows.h"
#include "audit/check_tree.h"
#include "cascade/rekey.h"
#include "table/dropped.h"
#include "table/large.h"
#include "table/slot.h"
#include "table/stubs.h"
#include "table/version.h"
#include "tree/cache.h"

/* One leaf of the row tree. */
typedef struct RowLeaf
{
	SkvRowCheck *check;
	const SkvCheckedLeaf *leaf;
	TupleTableSlot *slot;
	BlockNumber roots_block;
	OffsetNumber roots[MaxHeapTuplesPerPage];
} RowLeaf;

typedef struct Standing
{
	bool visible;
	bool dead;
	SkvVersion version;
	ItemPointerData root; /* of its HOT chain, if indexes are checked */
} Standing;

static void
find_root(RowLeaf *rows, Buffer buffer, Standing *standing)
{
	OffsetNumber offset = ItemPointerGetOffsetNumber(&standing->root);

	if (rows->roots_block != BufferGetBlockNumber(buffer) ||
		!OffsetNumberIsValid(rows->roots[offset - 1]))
		heap_get_root_tuples(BufferGetPage(buffer), rows->roots);
	rows->roots_block = BufferGetBlockNumber(buffer);
	if (!OffsetNumberIsValid(rows->roots[offset - 1]))
		skv_version_damaged(rows->check->companion->table, &standing->root,
							"Its HOT chain has no root.");
	ItemPointerSetOffsetNumber(&standing->root, rows->roots[offset - 1]);
}

static Standing
consult_version(RowLeaf *rows, SkvRef row)
{
	SkvRowCheck *check = rows->check;
	Relation table = check->companion->table;
	int nkeys = check->companion->layout->nkeys;
	Standing standing = {.dead = true};
	HeapTupleData tuple;
	Buffer buffer;

	skv_row_tid(row, nkeys, &standing.root);
	buffer = skv_version_page(table, ItemPointerGetBlockNumberNoCheck(&standing.root));
	if (!BufferIsValid(buffer))
		return standing;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	if (skv_version_of_row(table, buffer, &standing.root, skv_row_id(row, nkeys), &tuple))
	{
		TransactionId deleter;
		HTSV_Result state = HeapTupleSatisfiesVacuumHorizon(&tuple, buffer, &deleter);

		standing.dead = state == HEAPTUPLE_DEAD || state == HEAPTUPLE_RECENTLY_DEAD;
		standing.visible = HeapTupleSatisfiesVisibility(&tuple, check->snapshot, buffer);
		skv_version_copy(table, &tuple, &standing.version);
		if (standing.visible && check->indexes != NIL && HeapTupleIsHeapOnly(&tuple))
			find_root(rows, buffer, &standing);
	}
	UnlockReleaseBuffer(buffer);
	return standing;
}

static bool
locator_leads_to(SkvCompanion *companion, SkvRef row)
{
	int nkeys = companion->layout->nkeys;
	SkvField key[SKV_MAX_KEY_FIELDS];
	SkvField row_id = skv_ref_field(row, SKV_ROW_ID_FIELD(nkeys));
	SkvRef entry;
	SkvNode *node = skv_tree_get(&companion->trees[SKV_LOCATOR], &row_id, &entry);
	bool leads;

	if (node == NULL)
		return false;
	for (int i = 0; i < nkeys; i++)
		key[i] = skv_ref_field(entry, 1 + i);
	leads = skv_compare_ref(&companion->trees[SKV_ROWS], row, key, nkeys) == 0;
	skv_node_unpin(node);
	return leads;
}

/* A purge would take a value that lacks its holder for one that no row needs. */
static void
check_holders(RowLeaf *rows, SkvRef row)
{
	SkvCompanion *companion = rows->check->companion;
	const SkvLayout *layout = companion->layout;
	SkvField map = skv_ref_field(row, SKV_MAP_FIELD(layout->nkeys));
	uint64 row_id = skv_row_id(row, layout->nkeys);

	for (AttrNumber attnum = 1; map.data != NULL && attnum <= layout->ncolumns; attnum++)
	{
		SkvField field = skv_ref_field(row, layout->fields[attnum - 1]);

		if (skv_map_has(map, attnum) && field.data != NULL &&
			!TupleDescAttr(RelationGetDescr(companion->table), attnum - 1)->attisdropped &&
			!skv_large_is_held_by(&companion->trees[SKV_OVERFLOW], row_id, field))
			skv_report_fault(rows->check->faults, rows->leaf->site,
							 "Its row with id " UINT64_FORMAT
							 " is not among the holders of a large value that it refers to.",
							 row_id);
	}
}

/* Reading every column checks the fields' lengths, and that no chunk is missing. */
static void
check_visible_row(RowLeaf *rows, SkvRef row, Standing *standing)
{
	SkvRowCheck *check = rows->check;
	SkvCompanion *companion = check->companion;
	ListCell *cell;

	if (check->look_up && !locator_leads_to(companion, row))
		skv_report_fault(check->faults, rows->leaf->site,
						 "The locator does not lead to its row for (%u,%u).",
						 ItemPointerGetBlockNumber(&standing->version.tid),
						 ItemPointerGetOffsetNumber(&standing->version.tid));
	skv_slot_store(rows->slot, companion, (SkvStoredRow){rows->leaf->node, row},
				   &standing->version);
	if (!check->stays_local ||
		skv_ref_field(row, SKV_MAP_FIELD(companion->layout->nkeys)).data == NULL)
		slot_getallattrs(rows->slot);
	else if (!skv_row_values_are_whole(companion, row) &&
			 (!skv_is_placeholder(row, companion->layout->nkeys) ||
			  skv_leaf_is_current(rows->leaf, NULL)))
		skv_report_fault(check->faults, rows->leaf->site,
						 "Its row with id " UINT64_FORMAT " lacks a stub, or chunks of a value.",
						 skv_row_id(row, companion->layout->nkeys));
	check_holders(rows, row);
	foreach (cell, check->indexes)
		skv_index_check_row(lfirst(cell), &standing->root);
	check->visible++;
}

static void
count_locator_entry(SkvRowCheck *check, SkvRef row)
{
	int nkeys = check->companion->layout->nkeys;
	SkvField fields[SKV_MAX_KEY_FIELDS];

	if (nkeys == 0)
		return;
	fields[0] = skv_ref_field(row, SKV_ROW_ID_FIELD(nkeys));
	skv_ref_fields(row, nkeys, fields + 1);
	check->balance -= skv_fingerprint(fields, nkeys + 1);
}

static void
check_row_leaf(SkvRowCheck *check, const SkvCheckedLeaf *leaf)
{
	RowLeaf rows = {.check = check,
					.leaf = leaf,
					.slot = table_slot_create(check->companion->table, NULL),
					.roots_block = InvalidBlockNumber};
	ListCell *cell;

	skv_slot_read_whole(rows.slot);
	foreach (cell, check->indexes)
		skv_index_check_begin_rows(lfirst(cell), rows.slot);
	for (int i = 0; i < leaf->entries.count; i++)
	{
		Standing standing = consult_version(&rows, leaf->entries.refs[i]);
		bool unpurged = leaf->unpurged;

		count_locator_entry(check, leaf->entries.refs[i]);
		if (standing.dead && !unpurged && skv_leaf_is_current(leaf, &unpurged) && !unpurged)
			skv_report_fault(check->faults, leaf->site,
							 "The version of its row for (%u,%u) is dead or missing, but it is "
							 "not marked for a purge.",
							 ItemPointerGetBlockNumberNoCheck(&standing.root),
							 ItemPointerGetOffsetNumberNoCheck(&standing.root));
		if (standing.visible)
			check_visible_row(&rows, leaf->entries.refs[i], &standing);
	}
	foreach (cell, check->indexes)
		skv_index_check_end_rows(lfirst(cell));
	ExecDropSingleTupleTableSlot(rows.slot);
}

/* Finds the row that a locator entry leads to, and pins its node. */
static SkvNode *
follow_locator(SkvCompanion *companion, SkvRef entry, SkvRef *row)
{
	int nkeys = companion->layout->nkeys;
	SkvField key[SKV_MAX_KEY_FIELDS];

	for (int i = 0; i < nkeys; i++)
		key[i] = skv_ref_field(entry, 1 + i);
	key[nkeys] = skv_ref_field(entry, 0);
	return skv_tree_get(&companion->trees[SKV_ROWS], key, row);
}

static void
check_locator_leaf(SkvRowCheck *check, const SkvCheckedLeaf *leaf)
{
	for (int i = 0; i < leaf->entries.count; i++)
	{
		SkvRef row;
		SkvNode *node = follow_locator(check->companion, leaf->entries.refs[i], &row);

		if (node != NULL)
			skv_node_unpin(node);
		else if (skv_leaf_is_current(leaf, NULL))
			skv_report_fault(check->faults, leaf->site,
							 "Its locator entry for row id " UINT64_FORMAT " leads to no row.",
							 skv_field_number(skv_ref_field(leaf->entries.refs[i], 0)));
	}
}

/* Finds a row by its id, and pins its node. */
static SkvNode *
find_row(SkvCompanion *companion, SkvField row_id, SkvRef *row)
{
	SkvNode *locator;
	SkvNode *node;
	SkvRef entry;

	if (companion->layout->nkeys == 0)
		return skv_tree_get(&companion->trees[SKV_ROWS], &row_id, row);
	locator = skv_tree_get(&companion->trees[SKV_LOCATOR], &row_id, &entry);
	if (locator == NULL)
		return NULL;
	node = follow_locator(companion, entry, row);
	skv_node_unpin(locator);
	return node;
}

/* Whether a row has a share in a value.  *unsure is set if the locator does not know the row. */
static bool
has_share(SkvCompanion *companion, SkvShare wanted, bool *unsure)
{
	SkvRef row;
	SkvNode *node = find_row(companion, skv_bytes(&wanted.row_id, sizeof(wanted.row_id)), &row);
	bool found = false;
	ListCell *cell;

	*unsure = node == NULL && companion->layout->nkeys > 0;
	if (node == NULL)
		return false;
	foreach (cell, skv_add_shares(NIL, companion->layout, row, InvalidAttrNumber))
		found |= memcmp(lfirst(cell), &wanted, sizeof(wanted)) == 0;
	skv_node_unpin(node);
	return found;
}

/* Only a row that is being written or purged lacks its locator entry or holders; its leaf is
 * marked. */
static void
check_overflow_leaf(SkvRowCheck *check, const SkvCheckedLeaf *leaf)
{
	SkvCompanion *companion = check->companion;

	for (int i = 0; i < leaf->entries.count; i++)
	{
		bool settled = !skv_file_state(&companion->file).unpurged;
		bool unsure = true;
		uint64 key[3];
		bool wanted;

		for (int field = 0; field < (int) lengthof(key); field++)
			key[field] = skv_field_number(skv_ref_field(leaf->entries.refs[i], field));
		if (key[0] == 0)
			wanted = has_share(companion, (SkvShare){{key[1], 0}, key[2]}, &unsure);
		else if (key[1] == 0)
			wanted = skv_large_is_held(leaf->tree, key[0]) || skv_has_dropped_values(companion);
		else
			wanted = has_share(companion, (SkvShare){{key[0], key[1]}, key[0]}, &unsure);

		if (!wanted && !(unsure && (!settled || skv_file_state(&companion->file).unpurged)) &&
			skv_leaf_is_current(leaf, NULL))
			skv_report_fault(check->faults, leaf->site,
							 "It has chunks for row id " UINT64_FORMAT " that no row accounts for.",
							 key[0] == 0 ? key[2] : key[0]);
	}
}

static void
count_locator_leaf(SkvRowCheck *check, const SkvCheckedLeaf *leaf)
{
	int count = check->companion->layout->nkeys + 1;
	SkvField fields[SKV_MAX_KEY_FIELDS];

	for (int i = 0; i < leaf->entries.count; i++)
	{
		skv_ref_fields(leaf->entries.refs[i], count, fields);
		check->balance += skv_fingerprint(fields, count);
	}
}

static void
check_leaf(void *arg, const SkvCheckedLeaf *leaf)
{
	SkvRowCheck *check = arg;

	if (leaf->tree->number == SKV_ROWS)
		check_row_leaf(check, leaf);
	else if (leaf->tree->number == SKV_LOCATOR && check->look_up)
		check_locator_leaf(check, leaf);
	else if (leaf->tree->number == SKV_LOCATOR)
		count_locator_leaf(check, leaf);
	else if (leaf->tree->number == SKV_OVERFLOW)
		check_overflow_leaf(check, leaf);
}

void
skv_check_rows(SkvRowCheck *check)
{
	skv_check_file(&(SkvFileCheck){check->faults, check->companion->trees, SKV_COMPANION_TREES,
								   check_leaf, check});
}
