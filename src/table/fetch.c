/*
 * fetch.c
 *		Fetching rows by TID.
 *
 * Heap decides which version tuple is meant, and whether it is visible.  Its
 * row id leads through the locator to the pack key, and that to the row.  The
 * pack of the last row read is tried first, which spares both look-ups when the
 * executor comes back for that row, or goes through the heap in order.
 * Next a scan tries the shared cache.  A writer cannot: it needs the row's leaf.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "compat.h"
#include "table/access.h"
#include "table/fetch.h"
#include "table/shared_rows.h"
#include "tree/cache.h"

typedef struct IndexFetch
{
	IndexFetchTableData base;
	MemoryContext context;
	SkvCompanion *companion; /* opened at the first row, which an index-only scan may never need */
	IndexFetchTableData *heap;
	TupleTableSlot *versions;
} IndexFetch;

/* A row id's entry never changes, so age does not matter. */
SkvRef skv_remembered_ref;

static bool
find_near_remembered(SkvCompanion *companion, uint64 row_id, SkvStoredRow *row)
{
	SkvNode *node = skv_remembered_node;
	int nkeys = companion->layout->nkeys;
	SkvRef ref = skv_remembered_ref;
	uint64 distance;

	if (node == NULL ||
		!skv_same_locator(node->name.file, skv_relation_locator(companion->file.rel)) ||
		memcmp(node->sealer.binding.file_id, companion->file.id, SKV_FILE_ID_SIZE) != 0)
		return false;

	/* Rows that were loaded in order have consecutive ids. */
	distance = row_id - skv_row_id(ref, nkeys);
	if (distance + ref.row >= (uint64) skv_pack_count(ref.pack))
		return false;
	ref.row = (int) (distance + ref.row);
	if (skv_row_id(ref, nkeys) != row_id)
		return false;
	skv_node_pin(node);
	*row = (SkvStoredRow){node, ref};
	return true;
}

static bool
look_up(SkvCompanion *companion, uint64 row_id, SkvStoredRow *row)
{
	int nkeys = companion->layout->nkeys;
	SkvField key[SKV_MAX_KEY_FIELDS];
	SkvNode *locator = NULL;

	key[nkeys] = skv_bytes(&row_id, sizeof(row_id));
	if (nkeys > 0)
	{
		SkvRef entry;

		locator = skv_tree_get(&companion->trees[SKV_LOCATOR], &key[nkeys], &entry);
		if (locator == NULL)
			return false;
		for (int i = 0; i < nkeys; i++)
			key[i] = skv_ref_field(entry, 1 + i);
	}
	row->node = skv_tree_get(&companion->trees[SKV_ROWS], key, &row->ref);
	if (locator != NULL)
		skv_node_unpin(locator);
	return row->node != NULL;
}

/* The row id is not sealed, but the TID in the row is. */
static inline void
accept_row(SkvCompanion *companion, const SkvVersion *version, SkvStoredRow row)
{
	ItemPointerData tid;

	skv_row_tid(row.ref, companion->layout->nkeys, &tid);
	if (!ItemPointerEquals(&tid, unconstify(ItemPointerData *, &version->tid)))
		skv_version_damaged(companion->table, &version->tid,
							"It has the row id of another version.");
	skv_remember_row(row);
}

bool
skv_find_row(SkvCompanion *companion, const SkvVersion *version, SkvStoredRow *row)
{
	uint64 row_id = skv_version_row_id(version);
	bool settled = false;

	/* The remembered row must not be served once the key has been locked. */
	skv_file_ready(&companion->file);
	while (!find_near_remembered(companion, row_id, row) && !look_up(companion, row_id, row))
		if (!skv_version_await_row(companion->table, version, &settled))
			return false;
	accept_row(companion, version, *row);
	return true;
}

bool
skv_fetch_row(SkvCompanion *companion, const SkvVersion *version, TupleTableSlot *slot)
{
	SkvStoredRow row;

	if (!skv_find_row(companion, version, &row))
	{
		ExecClearTuple(slot);
		return false;
	}
	skv_slot_store(slot, companion, row, version);
	skv_node_unpin(row.node);
	return true;
}

static inline void
take_version(SkvCompanion *companion, TupleTableSlot *versions, SkvVersion *version)
{
	skv_version_copy(companion->table, ExecFetchSlotHeapTuple(versions, false, NULL), version);
	ExecClearTuple(versions);
}

bool
skv_fetch_row_of_slot(SkvCompanion *companion, TupleTableSlot *versions, TupleTableSlot *slot)
{
	SkvVersion version;

	take_version(companion, versions, &version);
	return skv_fetch_row(companion, &version, slot);
}

/* Other snapshots see dead rows, whose columns may since have come to mean something else. */
bool
skv_fetch_row_for_scan(SkvCompanion *companion, TupleTableSlot *versions, Snapshot snapshot,
					   TupleTableSlot *slot)
{
	SkvVersion version;
	SkvStoredRow row;
	bool near;

	if (!IsMVCCSnapshot(snapshot) || slot->tts_ops != &skv_slot_ops ||
		RelationUsesLocalBuffers(companion->table) || !skv_file_ready(&companion->file))
		return skv_fetch_row_of_slot(companion, versions, slot);

	take_version(companion, versions, &version);
	near = find_near_remembered(companion, skv_version_row_id(&version), &row);
	if (near)
		accept_row(companion, &version, row);
	else if (skv_shared_row_fetch(companion, &version, slot))
		return true;
	else if (!skv_find_row(companion, &version, &row))
	{
		ExecClearTuple(slot);
		return false;
	}
	skv_slot_store(slot, companion, row, &version);
	if (!near)
		skv_shared_row_offer(companion, &version, row);
	skv_node_unpin(row.node);
	return true;
}

static TupleTableSlot *
make_version_slot(Relation table)
{
	return MakeSingleTupleTableSlot(RelationGetDescr(table), &TTSOpsBufferHeapTuple);
}

IndexFetchTableData *
skv_index_fetch_begin(Relation table)
{
	IndexFetch *fetch = palloc0(sizeof(IndexFetch));

	fetch->base.rel = table;
	fetch->context = CurrentMemoryContext;
	fetch->heap = GetHeapamTableAmRoutine()->index_fetch_begin(table);
	fetch->versions = make_version_slot(table);
	return &fetch->base;
}

void
skv_index_fetch_reset(IndexFetchTableData *base)
{
	GetHeapamTableAmRoutine()->index_fetch_reset(((IndexFetch *) base)->heap);
}

void
skv_index_fetch_end(IndexFetchTableData *base)
{
	IndexFetch *fetch = (IndexFetch *) base;

	if (fetch->companion != NULL)
		skv_companion_close(fetch->companion);
	ExecDropSingleTupleTableSlot(fetch->versions);
	GetHeapamTableAmRoutine()->index_fetch_end(fetch->heap);
	pfree(fetch);
}

bool
skv_index_fetch_tuple(IndexFetchTableData *base, ItemPointer tid, Snapshot snapshot,
					  TupleTableSlot *slot, bool *call_again, bool *all_dead)
{
	IndexFetch *fetch = (IndexFetch *) base;

	while (GetHeapamTableAmRoutine()->index_fetch_tuple(fetch->heap, tid, snapshot, fetch->versions,
														call_again, all_dead))
	{
		if (fetch->companion == NULL)
		{
			MemoryContext caller = MemoryContextSwitchTo(fetch->context);

			fetch->companion = skv_companion_open(base->rel);
			MemoryContextSwitchTo(caller);
		}
		if (skv_fetch_row_for_scan(fetch->companion, fetch->versions, snapshot, slot))
			return true;
		if (!*call_again)
			break;
	}
	return false;
}

bool
skv_tuple_fetch_row_version(Relation table, ItemPointer tid, Snapshot snapshot,
							TupleTableSlot *slot)
{
	HeapTupleData tuple = {.t_self = *tid};
	SkvCompanion *companion;
	SkvVersion version;
	Buffer buffer;
	bool found;

	if (skv_is_companion(table) || !heap_fetch(table, snapshot, &tuple, &buffer, false))
		return false;
	skv_version_copy(table, &tuple, &version);
	ReleaseBuffer(buffer);

	companion = skv_companion_open(table);
	found = skv_fetch_row(companion, &version, slot);
	skv_companion_close(companion);

	/* An update keeps a slot for each partition to its end, and each would pin a leaf. */
	if (found && table->rd_rel->relispartition)
		skv_slot_unpin(slot);
	return found;
}

bool
skv_tuple_satisfies_snapshot(Relation table, TupleTableSlot *slot, Snapshot snapshot)
{
	Buffer buffer = skv_version_page(table, ItemPointerGetBlockNumber(&slot->tts_tid));
	HeapTupleData tuple;
	bool visible;

	if (!BufferIsValid(buffer))
		return false;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	visible = skv_version_at(table, buffer, &slot->tts_tid, &tuple) &&
			  HeapTupleSatisfiesVisibility(&tuple, snapshot, buffer);
	UnlockReleaseBuffer(buffer);
	return visible;
}

TM_Result
skv_tuple_lock(Relation table, ItemPointer tid, Snapshot snapshot, TupleTableSlot *slot,
			   CommandId cid, LockTupleMode mode, LockWaitPolicy wait_policy, uint8 flags,
			   TM_FailureData *failure)
{
	TupleTableSlot *versions = make_version_slot(table);
	TM_Result result = GetHeapamTableAmRoutine()->tuple_lock(table, tid, snapshot, versions, cid,
															 mode, wait_policy, flags, failure);

	if (!TTS_EMPTY(versions))
	{
		SkvCompanion *companion = skv_companion_open(table);
		bool had_tuple = skv_slot_has_tuple(slot);

		if (!skv_fetch_row_of_slot(companion, versions, slot) && result == TM_Ok)
			skv_version_damaged(table, tid, "It died while it was locked.");
		skv_companion_close(companion);

		/* Replication finds a row, materializes it, locks it, and then reads its heap tuple. */
		if (had_tuple && !TTS_EMPTY(slot))
			ExecMaterializeSlot(slot);
	}
	ExecDropSingleTupleTableSlot(versions);
	return result;
}
