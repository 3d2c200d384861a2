/*
 * wal.c
 *		securekv's WAL resource manager.
 *
 * One kind of record changes pages.  For each block that holds a list of patches:
 * a 16-bit offset, a 16-bit length, and the bytes.  They are sealed before they
 * get here, so replay needs no key and knows nothing of trees.  The primary
 * changes its pages with the same function that replay uses.  The other kinds
 * are for logical decoding alone.
 */
#include "postgres.h"

#include "access/bufmask.h"
#include "access/xlog_internal.h"
#include "access/xloginsert.h"
#include "access/xlogutils.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "base/rmgr.h"
#include "cascade/lineage.h"
#include "cascade/wal.h"

typedef struct PatchHeader
{
	uint16 offset;
	uint16 len;
} PatchHeader;

StaticAssertDecl(sizeof(PatchHeader) == 4, "stored size");

void (*skv_record_hook)(Relation file) = NULL;
void (*skv_decode_hook)(struct LogicalDecodingContext *decoding,
						struct XLogRecordBuffer *record) = NULL;

static void
apply_patches(Page page, const char *patches, size_t len)
{
	while (len > 0)
	{
		PatchHeader patch = {0, 0};

		if (len >= sizeof(patch))
			memcpy(&patch, patches, sizeof(patch));
		if (sizeof(patch) + patch.len > len || patch.offset + patch.len > BLCKSZ)
			elog(PANIC, "securekv WAL record has a malformed patch");
		memcpy(page + patch.offset, patches + sizeof(patch), patch.len);
		patches += sizeof(patch) + patch.len;
		len -= sizeof(patch) + patch.len;
	}
}

void
skv_record_begin(SkvRecord *record, Relation rel)
{
	if (skv_record_hook != NULL)
		skv_record_hook(rel);
	record->rel = rel;
	record->nblocks = 0;
}

SkvRecordBlock *
skv_record_add(SkvRecord *record, Buffer buffer, bool anew)
{
	SkvRecordBlock *block;

	if (record->nblocks == SKV_RECORD_BLOCKS)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("a change to \"%s\" touches too many pages for one WAL record",
							   RelationGetRelationName(record->rel)),
						errhint("Partition the table, or use shorter keys.")));
	block = &record->blocks[record->nblocks++];
	block->buffer = buffer;
	block->anew = anew;
	initStringInfo(&block->patches);
	return block;
}

void
skv_record_patch(SkvRecordBlock *block, size_t offset, const void *bytes, size_t len)
{
	PatchHeader patch = {(uint16) offset, (uint16) len};

	Assert(offset + len <= BLCKSZ);
	appendBinaryStringInfo(&block->patches, (const char *) &patch, sizeof(patch));
	appendBinaryStringInfo(&block->patches, bytes, (int) len);
}

static void
log_record(SkvRecord *record)
{
	XLogRecPtr lsn;

	XLogBeginInsert();
	for (int i = 0; i < record->nblocks; i++)
	{
		SkvRecordBlock *block = &record->blocks[i];

		XLogRegisterBuffer(i, block->buffer,
						   REGBUF_STANDARD | (block->anew ? REGBUF_WILL_INIT : 0));
		if (block->patches.len > 0)
			XLogRegisterBufData(i, block->patches.data, block->patches.len);
	}
	lsn = XLogInsert(SKV_RMGR_ID, SKV_XLOG_PATCH);
	for (int i = 0; i < record->nblocks; i++)
		PageSetLSN(BufferGetPage(record->blocks[i].buffer), lsn);
}

void
skv_record_commit(SkvRecord *record)
{
	bool logged = RelationNeedsWAL(record->rel);

	if (logged && record->nblocks > XLR_NORMAL_MAX_BLOCK_ID)
		XLogEnsureRecordSpace(XLR_MAX_BLOCK_ID, SKV_RECORD_BLOCKS);

	START_CRIT_SECTION();
	for (int i = 0; i < record->nblocks; i++)
	{
		SkvRecordBlock *block = &record->blocks[i];
		Page page = BufferGetPage(block->buffer);

		if (block->anew)
			memset(page, 0, BLCKSZ);
		apply_patches(page, block->patches.data, block->patches.len);
		MarkBufferDirty(block->buffer);
	}
	if (logged)
		log_record(record);
	END_CRIT_SECTION();

	for (int i = 0; i < record->nblocks; i++)
		pfree(record->blocks[i].patches.data);
	record->nblocks = 0;
}

/* Locks one block of a record and brings it up to date. */
static Buffer
redo_block(XLogReaderState *reader, uint8 id)
{
	Buffer buffer;
	Size len;
	char *patches = XLogRecGetBlockData(reader, id, &len);

	if (XLogRecGetBlock(reader, id)->flags & BKPBLOCK_WILL_INIT)
	{
		buffer = XLogInitBufferForRedo(reader, id);
		memset(BufferGetPage(buffer), 0, BLCKSZ);
	}
	else if (XLogReadBufferForRedo(reader, id, &buffer) != BLK_NEEDS_REDO)
		return buffer;

	apply_patches(BufferGetPage(buffer), patches, len);
	PageSetLSN(BufferGetPage(buffer), reader->EndRecPtr);
	MarkBufferDirty(buffer);
	return buffer;
}

/* Holds every page until the last is done, so that a standby's readers see all or nothing. */
static void
redo(XLogReaderState *reader)
{
	Buffer buffers[SKV_RECORD_BLOCKS];
	uint8 kind = skv_record_kind(reader);
	int nblocks = XLogRecMaxBlockId(reader) + 1;

	if (kind == SKV_XLOG_NOTICE || kind == SKV_XLOG_IMAGE)
		return;
	if (kind != SKV_XLOG_PATCH)
		elog(PANIC, "securekv WAL record has unknown kind %u", kind);
	for (int i = 0; i < nblocks; i++)
		buffers[i] = redo_block(reader, (uint8) i);
	for (int i = 0; i < nblocks; i++)
		if (BufferIsValid(buffers[i]))
			UnlockReleaseBuffer(buffers[i]);
}

static void
describe(StringInfo buf, XLogReaderState *reader)
{
	if (skv_record_kind(reader) == SKV_XLOG_PATCH)
		appendStringInfo(buf, "%d pages", XLogRecMaxBlockId(reader) + 1);
	else
		appendStringInfo(buf, "%u bytes", XLogRecGetDataLen(reader));
}

static const char *
identify(uint8 info)
{
	switch (info & ~XLR_INFO_MASK)
	{
		case SKV_XLOG_PATCH:
			return "PATCH";
		case SKV_XLOG_NOTICE:
			return "NOTICE";
		case SKV_XLOG_IMAGE:
			return "IMAGE";
		default:
			return NULL;
	}
}

static void
mask(char *page, BlockNumber block)
{
	mask_page_lsn_and_checksum(page);
	mask_unused_space(page);
}

static void
decode(struct LogicalDecodingContext *decoding, struct XLogRecordBuffer *record)
{
	skv_decode_hook(decoding, record);
}

void
skv_wal_init(void)
{
	static RmgrData manager = {
		.rm_name = "securekv",
		.rm_redo = redo,
		.rm_desc = describe,
		.rm_identify = identify,
		.rm_cleanup = skv_lineage_renew,
		.rm_mask = mask,
		.rm_decode = decode,
	};

	RegisterCustomRmgr(SKV_RMGR_ID, &manager);
}
