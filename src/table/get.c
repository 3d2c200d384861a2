/*
 * get.c
 *		Judging the versions of one key, until one is visible.
 *
 * Anything unusual is left to reader.c: signs of damage, snapshots that can expire,
 * and keys with many versions.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/visibilitymap.h"
#include "storage/bufmgr.h"
#include "utils/snapmgr.h"

#include "compat.h"
#include "table/fetch.h"
#include "table/get.h"

typedef struct Get
{
	SkvCompanion *companion;
	Snapshot snapshot;
	TupleTableSlot *slot;
	bool damaged;
} Get;

static bool
is_all_visible(Relation table, BlockNumber block)
{
	Buffer map = InvalidBuffer;
	bool visible = VM_ALL_VISIBLE(table, block, &map);

	if (BufferIsValid(map))
		ReleaseBuffer(map);
	return visible;
}

/* Says whether the row has its version tuple (T1), and if so whether the snapshot sees that. */
static bool
read_version(const Get *get, uint64 row_id, SkvVersion *version, bool *visible)
{
	Relation table = get->companion->table;
	Buffer buffer = skv_version_page(table, ItemPointerGetBlockNumberNoCheck(&version->tid));
	HeapTupleData tuple;
	bool exists;

	if (!BufferIsValid(buffer))
		return false;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	exists = skv_version_of_row(table, buffer, &version->tid, row_id, &tuple);
	*visible = exists && HeapTupleSatisfiesVisibility(&tuple, get->snapshot, buffer);
	if (*visible)
		skv_version_copy(table, &tuple, version);
	UnlockReleaseBuffer(buffer);
	return exists;
}

static bool
take_if_visible(void *arg, const SkvLeafFacts *leaf, SkvRef entry)
{
	Get *get = arg;
	int nkeys = get->companion->layout->nkeys;
	uint64 row_id = skv_row_id(entry, nkeys);
	SkvStoredRow row = {leaf->node, entry};
	SkvVersion version;
	bool visible;

	skv_row_tid(entry, nkeys, &version.tid);
	visible = !leaf->unpurged &&
			  is_all_visible(get->companion->table, ItemPointerGetBlockNumberNoCheck(&version.tid));
	if (visible)
		skv_version_leave_unread(&version, row_id);
	else if (!read_version(get, row_id, &version, &visible))
		get->damaged = !leaf->unpurged;
	if (visible)
	{
		skv_slot_store(get->slot, get->companion, row, &version);
		skv_remember_row(row);
	}
	return visible || get->damaged;
}

SkvProbed
skv_get_row(SkvCompanion *companion, Snapshot snapshot, const SkvSpot *low, const SkvSpot *high,
			TupleTableSlot *slot)
{
	Get get = {companion, snapshot, slot, false};
	SkvProbed probed;

	if (skv_snapshots_expire())
		return SKV_PROBE_UNSURE;
	probed = skv_tree_probe(low, high, take_if_visible, &get);
	return get.damaged ? SKV_PROBE_UNSURE : probed;
}
