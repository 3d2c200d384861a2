/*
 * deliver.c
 *		Handing an output plugin real rows, in place of images and version tuples.
 *
 * The reorder buffer calls these functions with the catalog as it was when the
 * change was made.  Rows are in plaintext only until the plugin returns.
 */
#include "postgres.h"

#include "access/transam.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "compat_logical.h"
#include "decoding/deliver.h"
#include "pack/compress.h"
#include "planner/temp_files.h"
#include "table/access.h"
#include "table/image.h"

/* One call of the plugin's change callback, or of that for streams. */
typedef struct Delivery
{
	ReorderBufferApplyChangeCB plugin;
	ReorderBuffer *buffer;
	ReorderBufferTXN *transaction;
	Relation table;
	ReorderBufferChange *change;
} Delivery;

/* An opened image. */
typedef struct Rows
{
	uint8 *bytes;
	size_t size;
	size_t next;
} Rows;

/* A process decodes one slot at a time. */
static LogicalDecodingContext *current = NULL;
static ReorderBufferApplyChangeCB next_apply;
static ReorderBufferStreamChangeCB next_stream;

/* Its other half is the next change, so it lives in the memory of the same transaction. */
static Rows old_half;

static void
refuse_image(const Delivery *delivery, const char *detail)
{
	ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED),
					errmsg("could not decode a change of securekv table \"%s\" at %X/%X",
						   RelationGetRelationName(delivery->table),
						   LSN_FORMAT_ARGS(delivery->change->lsn)),
					errdetail_internal("%s", detail), errhint("Make the replication slot anew.")));
}

/* No key is kept for what has been rolled back, which a stream may not have heard yet. */
static bool
has_aborted(TransactionId xid)
{
	return !TransactionIdIsInProgress(xid) && !TransactionIdDidCommit(xid);
}

static void
expand_rows(const Delivery *delivery, SkvCodec codec, Rows *rows)
{
	SkvImageSizes sizes = {0};
	uint8 *plain;

	memcpy(&sizes, rows->bytes, Min(sizeof(sizes), rows->size));
	if (codec != SKV_CODEC_LZ4 || sizeof(sizes) + sizes.stored > rows->size ||
		!AllocSizeIsValid(sizes.plain))
		refuse_image(delivery, "Its image is malformed.");
	plain = palloc(sizes.plain);
	if (!skv_decompress(codec, skv_bytes(rows->bytes + sizeof(sizes), sizes.stored), plain,
						sizes.plain))
		refuse_image(delivery, "Its image is malformed.");
	pfree(rows->bytes);
	*rows = (Rows){.bytes = plain, .size = sizes.plain};
}

/* False if there is no need. */
static bool
open_image(const Delivery *delivery, SkvImageHeader *header, Rows *rows)
{
	HeapTuple carrier = skv_change_tuple(delivery->change->data.tp.newtuple);
	SkvBytes sealed =
		skv_bytes((char *) carrier->t_data + sizeof(*header), carrier->t_len - sizeof(*header));
	const SkvKey *key;

	memcpy(header, carrier->t_data, sizeof(*header));
	key = skv_image_key(&header->key);
	if (key == NULL && has_aborted(delivery->change->txn->xid))
		return false;
	if (key == NULL)
		skv_images_refuse(header->key.generation);

	*rows = (Rows){.size = sealed.len - SKV_SEAL_OVERHEAD};
	rows->bytes = palloc(rows->size);
	if (!skv_open(key, skv_bytes(header, sizeof(*header)), sealed, rows->bytes))
		refuse_image(delivery, "Its image is not authentic, or is of a keyring that was dropped.");
	if (header->codec != SKV_CODEC_NONE)
		expand_rows(delivery, (SkvCodec) header->codec, rows);
	return true;
}

/* Points `holder` at the next row, and returns it; or NULL. */
static SkvChangeTuple *
next_row(const Delivery *delivery, Rows *rows, SkvChangeTuple *holder)
{
	HeapTupleHeader row = (HeapTupleHeader) (rows->bytes + rows->next);
	HeapTuple tuple = skv_change_tuple(holder);
	uint32 len = 0;

	if (rows->next + sizeof(len) <= rows->size)
		memcpy(&len, row, sizeof(len));
	if (len == 0)
		return NULL;
	if (len < SizeofHeapTupleHeader || len > rows->size - rows->next || row->t_hoff > len ||
		HeapTupleHeaderGetNatts(row) > RelationGetNumberOfAttributes(delivery->table))
		refuse_image(delivery, "Its image is malformed.");
	rows->next += TYPEALIGN(8, len);

	memset(row, 0, sizeof(len));
	memset(holder, 0, sizeof(*holder));
	tuple->t_len = len;
	tuple->t_data = row;
	ItemPointerSetInvalid(&tuple->t_self);
	return holder;
}

static void
call_plugin(const Delivery *delivery, ReorderBufferChangeType action, SkvChangeTuple *old,
			SkvChangeTuple *new)
{
	ReorderBufferChange change = *delivery->change;

	if (action != REORDER_BUFFER_CHANGE_DELETE && new == NULL)
		refuse_image(delivery, "Its image has no new row.");
	change.action = action;
	change.data.tp.oldtuple = old;
	change.data.tp.newtuple = new;
	delivery->plugin(delivery->buffer, delivery->transaction, delivery->table, &change);
}

static void
deliver_rows(const Delivery *delivery, SkvImageKind kind, Rows *rows)
{
	SkvChangeTuple holders[2];
	SkvChangeTuple *first = next_row(delivery, rows, &holders[0]);
	SkvChangeTuple *second;

	switch (kind)
	{
		case SKV_IMAGE_INSERT:
			for (; first != NULL; first = next_row(delivery, rows, &holders[0]))
				call_plugin(delivery, REORDER_BUFFER_CHANGE_INSERT, NULL, first);
			break;
		case SKV_IMAGE_DELETE:
			call_plugin(delivery, REORDER_BUFFER_CHANGE_DELETE, first, NULL);
			break;
		case SKV_IMAGE_UPDATE:
			second = next_row(delivery, rows, &holders[1]);
			call_plugin(delivery, REORDER_BUFFER_CHANGE_UPDATE, second ? first : NULL,
						second ? second : first);
			break;
		case SKV_IMAGE_NEW_HALF:
			if (old_half.bytes == NULL)
				refuse_image(delivery, "The image of its old row is missing.");
			call_plugin(delivery, REORDER_BUFFER_CHANGE_UPDATE,
						next_row(delivery, &old_half, &holders[1]), first);
			pfree(old_half.bytes);
			old_half.bytes = NULL;
			break;
		default:
			refuse_image(delivery, "Its image is of an unknown kind.");
	}
}

/* Heap logs nothing of these tables but version tuples, which are smaller than any image. */
static bool
carries_image(const ReorderBufferChange *change)
{
	return change->action == REORDER_BUFFER_CHANGE_INSERT && change->data.tp.newtuple != NULL &&
		   skv_change_tuple(change->data.tp.newtuple)->t_len >=
			   sizeof(SkvImageHeader) + SKV_SEAL_OVERHEAD;
}

static void
deliver(const Delivery *delivery)
{
	bool ours = skv_is_our_table(delivery->table);
	SkvImageHeader header;
	Rows rows;

	if (!ours || !carries_image(delivery->change))
	{
		if (!ours || !skv_table_is_logical(delivery->table))
			delivery->plugin(delivery->buffer, delivery->transaction, delivery->table,
							 delivery->change);
		return;
	}
	if (!open_image(delivery, &header, &rows))
		return;
	skv_guard_values();
	if (header.kind == SKV_IMAGE_OLD_HALF)
	{
		old_half = rows;
		return;
	}
	deliver_rows(delivery, (SkvImageKind) header.kind, &rows);
	pfree(rows.bytes);
}

static void
apply_change(ReorderBuffer *buffer, ReorderBufferTXN *transaction, Relation table,
			 ReorderBufferChange *change)
{
	deliver(&(Delivery){next_apply, buffer, transaction, table, change});
}

static void
stream_change(ReorderBuffer *buffer, ReorderBufferTXN *transaction, Relation table,
			  ReorderBufferChange *change)
{
	deliver(&(Delivery){next_stream, buffer, transaction, table, change});
}

static void
forget_decoding(void *decoding)
{
	if (current == decoding)
		current = NULL;
}

void
skv_deliver_images(LogicalDecodingContext *decoding)
{
	MemoryContextCallback *at_end;

	if (likely(current == decoding))
		return;
	at_end = MemoryContextAlloc(decoding->context, sizeof(MemoryContextCallback));
	*at_end = (MemoryContextCallback){.func = forget_decoding, .arg = decoding};
	MemoryContextRegisterResetCallback(decoding->context, at_end);

	current = decoding;
	old_half.bytes = NULL;
	next_apply = decoding->reorder->apply_change;
	next_stream = decoding->reorder->stream_change;
	decoding->reorder->apply_change = apply_change;
	decoding->reorder->stream_change = stream_change;
}
