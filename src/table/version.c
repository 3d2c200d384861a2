/*
 * version.c
 *		Making, finding and copying version tuples.
 *
 * No tree is ever touched while a heap page is locked.  The reverse does
 * happen: a unique check locks heap pages under an index leaf's lock.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/latch.h"
#include "storage/procarray.h"
#include "utils/rel.h"
#include "utils/wait_event.h"

#include "cascade/buffer.h"
#include "table/version.h"

HeapTuple
skv_version_form(Relation table, uint64 row_id)
{
	HeapTuple tuple = palloc0(HEAPTUPLESIZE + SKV_VERSION_SIZE);

	tuple->t_len = SKV_VERSION_SIZE;
	tuple->t_tableOid = RelationGetRelid(table);
	tuple->t_data = (HeapTupleHeader) ((char *) tuple + HEAPTUPLESIZE);
	tuple->t_data->t_hoff = SKV_VERSION_HEADER_SIZE;
	ItemPointerSetInvalid(&tuple->t_self);
	ItemPointerSetInvalid(&tuple->t_data->t_ctid);
	memcpy((char *) tuple->t_data + SKV_VERSION_HEADER_SIZE, &row_id, sizeof(row_id));
	return tuple;
}

void
skv_version_damaged(Relation table, const ItemPointerData *tid, const char *detail)
{
	ereport(ERROR,
			(errcode(ERRCODE_DATA_CORRUPTED),
			 errmsg("row version (%u,%u) of securekv table \"%s\" is damaged",
					ItemPointerGetBlockNumberNoCheck(tid), ItemPointerGetOffsetNumberNoCheck(tid),
					RelationGetRelationName(table)),
			 errdetail_internal("%s", detail), errhint("securekv_verify() lists the damage.")));
}

void
skv_version_copy(Relation table, const HeapTupleData *tuple, SkvVersion *version)
{
	if (tuple->t_len != SKV_VERSION_SIZE)
		skv_version_damaged(table, &tuple->t_self, "It is not a version tuple.");
	memcpy(&version->tuple, tuple->t_data, SKV_VERSION_SIZE);
	version->tid = tuple->t_self;
	version->unread = false;
}

void
skv_version_leave_unread(SkvVersion *version, uint64 row_id)
{
	HeapTupleHeader header = skv_version_header(version);

	memset(header, 0, SKV_VERSION_HEADER_SIZE);
	HeapTupleHeaderSetXmin(header, FrozenTransactionId);
	header->t_ctid = version->tid;
	header->t_infomask = HEAP_XMIN_FROZEN | HEAP_XMAX_INVALID;
	header->t_hoff = SKV_VERSION_HEADER_SIZE;
	memcpy(version->tuple.bytes + SKV_VERSION_HEADER_SIZE, &row_id, sizeof(row_id));
	version->unread = true;
}

void
skv_version_read_late(Relation table, SkvVersion *version)
{
	SkvVersion stored;

	if (!skv_version_read(table, &version->tid, &stored) ||
		skv_version_row_id(&stored) != skv_version_row_id(version))
		skv_version_damaged(table, &version->tid, "Its row is live, but it is missing.");
	*version = stored;
}

Buffer
skv_version_page(Relation table, BlockNumber block)
{
	return skv_block_exists(table, block) ? ReadBuffer(table, block) : InvalidBuffer;
}

bool
skv_version_at(Relation table, Buffer buffer, const ItemPointerData *tid, HeapTuple tuple)
{
	Page page = BufferGetPage(buffer);
	OffsetNumber offset = ItemPointerGetOffsetNumberNoCheck(tid);
	ItemId item;

	if (offset < FirstOffsetNumber || offset > PageGetMaxOffsetNumber(page))
		return false;
	item = PageGetItemId(page, offset);
	if (!ItemIdIsNormal(item))
		return false;
	if (ItemIdGetLength(item) != SKV_VERSION_SIZE || ItemIdGetOffset(item) % MAXIMUM_ALIGNOF != 0 ||
		ItemIdGetOffset(item) > BLCKSZ - SKV_VERSION_SIZE)
		skv_version_damaged(table, tid, "Its line pointer is not that of a version tuple.");

	tuple->t_len = SKV_VERSION_SIZE;
	tuple->t_self = *tid;
	tuple->t_tableOid = RelationGetRelid(table);
	tuple->t_data = (HeapTupleHeader) PageGetItem(page, item);
	return true;
}

bool
skv_version_of_row(Relation table, Buffer buffer, const ItemPointerData *tid, uint64 row_id,
				   HeapTuple tuple)
{
	return skv_version_at(table, buffer, tid, tuple) && skv_header_row_id(tuple->t_data) == row_id;
}

bool
skv_version_read(Relation table, const ItemPointerData *tid, SkvVersion *version)
{
	Buffer buffer = skv_version_page(table, ItemPointerGetBlockNumberNoCheck(tid));
	HeapTupleData tuple;
	bool found;

	if (!BufferIsValid(buffer))
		return false;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	found = skv_version_at(table, buffer, tid, &tuple);
	if (found)
		skv_version_copy(table, &tuple, version);
	UnlockReleaseBuffer(buffer);
	return found;
}

/* A purge prunes a version before it removes its row, so one that is still there is not purged. */
static HTSV_Result
version_state(Relation table, const SkvVersion *version)
{
	Buffer buffer = skv_version_page(table, ItemPointerGetBlockNumberNoCheck(&version->tid));
	HTSV_Result state = HEAPTUPLE_DEAD;
	TransactionId dead_after;
	HeapTupleData tuple;

	if (!BufferIsValid(buffer))
		return state;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	if (skv_version_of_row(table, buffer, &version->tid, skv_version_row_id(version), &tuple))
		state = HeapTupleSatisfiesVacuumHorizon(&tuple, buffer, &dead_after);
	UnlockReleaseBuffer(buffer);
	return state;
}

bool
skv_version_await_row(Relation table, const SkvVersion *version, bool *settled)
{
	HTSV_Result state = version_state(table, version);

	if (state == HEAPTUPLE_DEAD)
		return false;
	if (*settled)
		skv_version_damaged(table, &version->tid, "Its row is not in the companion.");
	if (state != HEAPTUPLE_INSERT_IN_PROGRESS ||
		TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(skv_version_header(version))))
	{
		*settled = true;
		return true;
	}
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, 1,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
	return true;
}
