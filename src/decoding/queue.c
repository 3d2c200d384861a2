/*
 * queue.c
 *		Putting row images in the reorder buffer, still sealed (L1).
 *
 * An image travels as the tuple of an insertion into its table.  So core orders
 * it, spills it, streams it and rolls it back like any other change, and
 * deliver.c opens it only on its way to the plugin.
 */
#include "postgres.h"

#include "access/xact.h"
#include "replication/snapbuild.h"
#include "utils/inval.h"
#include "utils/resowner.h"

#include "base/rmgr.h"
#include "compat_logical.h"
#include "decoding/deliver.h"
#include "decoding/queue.h"
#include "table/image.h"

/* Copies the fixed part of a record, after which it must have at least `more` bytes. */
static void
read_start(XLogRecordBuffer *record, void *start, size_t size, size_t more)
{
	if (XLogRecGetDataLen(record->record) < size + more)
		ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED),
						errmsg("securekv WAL record at %X/%X is too short",
							   LSN_FORMAT_ARGS(record->origptr)),
						errhint("Make the replication slot anew.")));
	memcpy(start, XLogRecGetData(record->record), size);
}

/*
 * The keyring must be read as it is now, and changes as the catalog was.  Both
 * go through the same caches, so this cannot wait until an image is opened.  A
 * key that is locked or gone is no error yet: the transaction may never be sent.
 */
static void
fetch_keys(uint64 generation)
{
	bool own_transaction = !IsTransactionOrTransactionBlock();
	ResourceOwner owner = CurrentResourceOwner;
	MemoryContext memory = CurrentMemoryContext;

	InvalidateSystemCaches();
	if (own_transaction)
		StartTransactionCommand();
	skv_images_fetch(generation);
	if (own_transaction)
		CommitTransactionCommand();
	CurrentResourceOwner = owner;
	MemoryContextSwitchTo(memory);
	InvalidateSystemCaches();
}

static void
heed_notice(LogicalDecodingContext *decoding, XLogRecordBuffer *record)
{
	SkvImageNotice notice;

	read_start(record, &notice, sizeof(notice), 0);
	if (notice.database != decoding->slot->data.database || notice.generation == 0)
		return;
	skv_deliver_images(decoding);
	if (skv_images_should_fetch(notice.generation))
		fetch_keys(notice.generation);
}

static void
queue_image(LogicalDecodingContext *decoding, XLogRecordBuffer *record)
{
	XLogReaderState *reader = record->record;
	RepOriginId origin = XLogRecGetOrigin(reader);
	uint32 len = XLogRecGetDataLen(reader);
	ReorderBufferChange *change;
	SkvImageHeader header;
	HeapTuple carrier;

	read_start(record, &header, sizeof(header), SKV_SEAL_OVERHEAD);
	if (!SnapBuildProcessChange(decoding->snapshot_builder, XLogRecGetXid(reader),
								record->origptr) ||
		header.database != decoding->slot->data.database ||
		(decoding->callbacks.filter_by_origin_cb != NULL &&
		 filter_by_origin_cb_wrapper(decoding, origin)))
		return;

	skv_deliver_images(decoding);
	change = skv_new_change(decoding->reorder);
	change->action = REORDER_BUFFER_CHANGE_INSERT;
	change->origin_id = origin;
	skv_locator_tablespace(skv_change_locator(change)) = header.tablespace;
	skv_locator_database(skv_change_locator(change)) = header.database;
	skv_locator_number(skv_change_locator(change)) = header.file;
	change->data.tp.clear_toast_afterwards = true;
	change->data.tp.newtuple = skv_new_change_tuple(decoding->reorder, len - SizeofHeapTupleHeader);

	carrier = skv_change_tuple(change->data.tp.newtuple);
	carrier->t_len = len;
	carrier->t_tableOid = InvalidOid;
	ItemPointerSetInvalid(&carrier->t_self);
	memcpy(carrier->t_data, XLogRecGetData(reader), len);

	/* Core ends no block of a stream after what it takes for a piece of a large value. */
	ReorderBufferQueueChange(decoding->reorder, XLogRecGetXid(reader), record->origptr, change,
							 header.kind == SKV_IMAGE_OLD_HALF);
}

void
skv_decode(LogicalDecodingContext *decoding, XLogRecordBuffer *record)
{
	uint8 kind = skv_record_kind(record->record);

	ReorderBufferProcessXid(decoding->reorder, XLogRecGetXid(record->record), record->origptr);
	skv_images_review_keys();

	/* A slot that is being advanced, or is looking for its start, sends nothing. */
	if (kind == SKV_XLOG_PATCH || decoding->fast_forward ||
		XLogRecPtrIsInvalid(decoding->slot->data.confirmed_flush))
		return;
	if (kind == SKV_XLOG_NOTICE)
		heed_notice(decoding, record);
	else if (kind == SKV_XLOG_IMAGE)
		queue_image(decoding, record);
	else
		elog(ERROR, "securekv WAL record has unknown kind %u", kind);
}
