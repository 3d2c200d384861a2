/*
 * image.c
 *		Logging sealed images of changed rows.
 *
 * A decoder cannot read rows from the companion, which TRUNCATE, DROP, rewrites
 * and purges take away whatever a slot needs.  So each change logs what heap's
 * own record would hold, but with every value in line, and sealed.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/sysattr.h"
#include "access/xlog.h"
#include "access/xloginsert.h"
#include "catalog/catalog.h"
#include "miscadmin.h"
#include "utils/rel.h"

#include "base/rmgr.h"
#include "base/scratch.h"
#include "compat_logical.h"
#include "pack/compress.h"
#include "table/image.h"

/* No row is added to an image of this size, so a batch is sealed while it is in the CPU's cache. */
#define FULL_IMAGE 28000

/* Below this, compressing costs more time than it saves in writing WAL. */
#define LEAST_COMPRESSED 4096

/* The record starts this far into its buffer, so that the rows in it are aligned. */
#define RECORD_START 4
#define ROWS_START (RECORD_START + sizeof(SkvImageHeader) + SKV_NONCE_SIZE)

StaticAssertDecl(ROWS_START % 8 == 0, "aligned rows");

typedef struct Image
{
	Relation table;
	MemoryContext caller;
	StringInfoData buffer;
	Datum *values;
	bool *nulls;
} Image;

/* The table that a rewrite fills is not decoded. */
bool
skv_prepare_images(Relation table)
{
	if (!RelationIsLogicallyLogged(table) || OidIsValid(table->rd_rel->relrewrite) ||
		!skv_table_is_logical(table))
		return false;
	skv_images_begin();
	return true;
}

static char *
add_zeros(Image *image, size_t len)
{
	StringInfo buffer = &image->buffer;

	enlargeStringInfo(buffer, (int) (len + SKV_TAG_SIZE));
	buffer->len += (int) len;
	return memset(buffer->data + buffer->len - len, 0, len);
}

static void
begin_image(Image *image, Relation table)
{
	int columns = RelationGetNumberOfAttributes(table);

	image->table = table;
	image->caller = skv_enter_scratch();
	image->values = palloc(columns * sizeof(Datum));
	image->nulls = palloc(columns * sizeof(bool));
	initStringInfo(&image->buffer);
	(void) add_zeros(image, ROWS_START);
}

/* Says whether any is NULL. */
static bool
take_values(Image *image, TupleTableSlot *slot)
{
	TupleDesc columns = RelationGetDescr(image->table);
	bool has_nulls = false;

	slot_getallattrs(slot);
	for (int i = 0; i < columns->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, i);
		struct varlena *value = (struct varlena *) DatumGetPointer(slot->tts_values[i]);

		image->values[i] = slot->tts_values[i];
		image->nulls[i] = slot->tts_isnull[i] || column->attisdropped;
		if (image->nulls[i])
			has_nulls = true;
		else if (column->attlen == -1 && VARATT_IS_EXTERNAL(value))
			image->values[i] = PointerGetDatum(detoast_external_attr(value));
	}
	return has_nulls;
}

/* Builds the tuple where it will be sealed, since a row may be large. */
static void
add_values(Image *image, bool has_nulls)
{
	TupleDesc columns = RelationGetDescr(image->table);
	size_t offset = MAXALIGN(SizeofHeapTupleHeader + (has_nulls ? BITMAPLEN(columns->natts) : 0));
	size_t size = heap_compute_data_size(columns, image->values, image->nulls);
	uint32 len = (uint32) (offset + size);
	HeapTupleHeader tuple = (HeapTupleHeader) add_zeros(image, TYPEALIGN(8, len));

	memcpy(tuple, &len, sizeof(len));
	tuple->t_hoff = (uint8) offset;
	HeapTupleHeaderSetNatts(tuple, columns->natts);
	heap_fill_tuple(columns, image->values, image->nulls, (char *) tuple + offset, size,
					&tuple->t_infomask, has_nulls ? tuple->t_bits : NULL);
}

static void
add_row(Image *image, TupleTableSlot *slot)
{
	add_values(image, take_values(image, slot));
}

static bool
is_full(const Image *image)
{
	return image->buffer.len >= FULL_IMAGE;
}

/* An image is read about once, so only the fastest codec pays.  Gives the one that was used. */
static SkvCodec
compress_rows(Image *image, SkvCodec wanted)
{
	char *rows = image->buffer.data + ROWS_START;
	SkvImageSizes sizes = {.plain = image->buffer.len - ROWS_START};
	uint8 *stored;
	bool smaller;

	if (wanted == SKV_CODEC_NONE || sizes.plain < LEAST_COMPRESSED)
		return SKV_CODEC_NONE;
	stored = palloc(sizes.plain);
	sizes.stored = (uint32) skv_compress(SKV_CODEC_LZ4, skv_bytes(rows, sizes.plain), stored);
	smaller = sizeof(sizes) + sizes.stored < sizes.plain;
	if (smaller)
	{
		memcpy(rows, &sizes, sizeof(sizes));
		memcpy(rows + sizeof(sizes), stored, sizes.stored);
		image->buffer.len = (int) (ROWS_START + sizeof(sizes) + sizes.stored);
	}
	pfree(stored);
	return smaller ? SKV_CODEC_LZ4 : SKV_CODEC_NONE;
}

/* To a tier of the table's packs, or else to a multiple of the greatest. */
static void
pad(Image *image, const SkvPadding *padding)
{
	size_t size = image->buffer.len - ROWS_START;
	size_t step;

	if (padding->ntiers == 0)
		return;
	step = padding->tiers[padding->ntiers - 1];
	(void) add_zeros(
		image, skv_padded_size(padding, size, Max((size + step - 1) / step, 1) * step) - size);
}

/* Seals and logs what the image holds, and empties it. */
static void
log_image(Image *image, SkvImageKind kind)
{
	SkvFileLocator locator = skv_relation_locator(image->table);
	SkvImageHeader header = {.tablespace = skv_locator_tablespace(locator),
							 .database = skv_locator_database(locator),
							 .file = skv_locator_number(locator),
							 .kind = kind};
	SkvTableOptions options;
	const SkvKey *key;
	uint8 *record;
	size_t size;

	skv_table_options(image->table, &options);
	header.codec = compress_rows(image, options.policy.codec);
	pad(image, &options.policy.padding);
	key = skv_images_sealing_key(&header.key);
	record = (uint8 *) image->buffer.data + RECORD_START;
	size = image->buffer.len - ROWS_START;
	memcpy(record, &header, sizeof(header));
	skv_seal(key, skv_bytes(&header, sizeof(header)),
			 skv_bytes(image->buffer.data + ROWS_START, size), record + sizeof(header));

	XLogBeginInsert();
	XLogRegisterData((char *) record, (int) (sizeof(header) + size + SKV_SEAL_OVERHEAD));
	XLogSetRecordFlags(XLOG_INCLUDE_ORIGIN);
	(void) XLogInsert(SKV_RMGR_ID, SKV_XLOG_IMAGE);
	image->buffer.len = ROWS_START;
}

void
skv_log_insertions(Relation table, TupleTableSlot **slots, int count)
{
	Image image;

	begin_image(&image, table);
	for (int i = 0; i < count; i++)
	{
		add_row(&image, slots[i]);
		if (i == count - 1 || is_full(&image))
			log_image(&image, SKV_IMAGE_INSERT);
	}
	skv_leave_scratch(image.caller);
}

/* The attribute numbers of the index that is the table's replica identity; NULL if none is. */
static Bitmapset *
identity_columns(Relation table)
{
	Bitmapset *members = RelationGetIndexAttrBitmap(table, INDEX_ATTR_BITMAP_IDENTITY_KEY);
	Bitmapset *columns = NULL;
	int member = -1;

	while ((member = bms_next_member(members, member)) >= 0)
		columns = bms_add_member(columns, member + FirstLowInvalidHeapAttributeNumber);
	return columns;
}

/* Adds what heap would log of the old row, if anything. */
static void
add_identity(Image *image, const SkvOldRow *old)
{
	TupleDesc columns = RelationGetDescr(image->table);
	bool whole = image->table->rd_rel->relreplident == REPLICA_IDENTITY_FULL;
	Bitmapset *identity = !whole && old->identity_ends ? identity_columns(image->table) : NULL;
	TupleTableSlot *slot;
	bool has_nulls;

	if (!whole && identity == NULL)
		return;
	if (!whole)
		skv_layout_restrict(old->companion->layout, identity);
	slot = MakeSingleTupleTableSlot(columns, &skv_slot_ops);
	skv_slot_store(slot, old->companion, old->row, old->version);
	has_nulls = take_values(image, slot);

	/* A column that was added since the row was written has its default even if it is unread. */
	for (int i = 0; !whole && i < columns->natts; i++)
		if (!bms_is_member(i + 1, identity))
			has_nulls = image->nulls[i] = true;
	add_values(image, has_nulls);
	ExecDropSingleTupleTableSlot(slot);
}

void
skv_log_change(const SkvOldRow *old, TupleTableSlot *successor)
{
	SkvImageKind kind = successor != NULL ? SKV_IMAGE_UPDATE : SKV_IMAGE_DELETE;
	Image image;

	begin_image(&image, old->companion->table);
	add_identity(&image, old);
	if (successor != NULL && is_full(&image))
	{
		log_image(&image, SKV_IMAGE_OLD_HALF);
		kind = SKV_IMAGE_NEW_HALF;
	}
	if (successor != NULL)
		add_row(&image, successor);
	log_image(&image, kind);
	skv_leave_scratch(image.caller);
}
