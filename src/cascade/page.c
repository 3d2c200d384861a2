/*
 * page.c
 *		Locking and checking the pages of a sealed file.
 */
#include "postgres.h"

#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/s_lock.h"
#include "storage/smgr.h"
#include "utils/rel.h"

#include "cascade/page.h"
#include "compat.h"

#define LOCK_ATTEMPTS 50
#define PAUSES_BETWEEN_ATTEMPTS 10

#define RECENT_BUFFERS 256

/* A pin by buffer number does not count as use, so the buffer is looked up after this many. */
#define PINS_BY_NUMBER 7

/* Where a page was last found; the buffer manager checks that it is still there. */
typedef struct RecentBuffer
{
	Oid file;
	BlockNumber block;
	Buffer buffer;
	int pins_left;
} RecentBuffer;

static RecentBuffer recent_buffers[RECENT_BUFFERS];

Oid skv_damaged_relation = InvalidOid;
BlockNumber skv_damaged_block = InvalidBlockNumber;

void
skv_page_corrupt(const SkvFile *file, BlockNumber block, const char *detail)
{
	skv_damaged_relation = RelationGetRelid(file->rel);
	skv_damaged_block = block;
	ereport(
		ERROR,
		(errcode(ERRCODE_DATA_CORRUPTED),
		 errmsg("block %u of securekv relation \"%s\" is damaged", block,
				RelationGetRelationName(file->rel)),
		 errdetail_internal("%s", detail),
		 errhint(
			 "securekv_verify() lists the damage. Rebuild an index with REINDEX; restore a table from a backup.")));
}

SkvPage
skv_page_of_buffer(Buffer buffer)
{
	SkvPage page = {buffer, BufferGetBlockNumber(buffer),
					(const SkvPageHeader *) BufferGetPage(buffer)};

	return page;
}

void
skv_page_check(SkvFile *file, SkvPage page)
{
	const SkvPageHeader *header = page.header;
	const PageHeaderData *standard = (const PageHeaderData *) header;

	if (header->magic != SKV_PAGE_MAGIC)
		skv_page_corrupt(file, page.block, "It is not a page of securekv.");
	if (header->version != SKV_PAGE_VERSION)
		skv_page_corrupt(file, page.block,
						 "Its format is unknown; a later release may have written it.");
	if (header->block != page.block || memcmp(header->file_id, file->id, SKV_FILE_ID_SIZE) != 0)
		skv_page_corrupt(file, page.block, "It belongs to another block or another file.");
	if (standard->pd_lower < sizeof(SkvPageHeader) || standard->pd_lower > BLCKSZ ||
		(standard->pd_lower ^ header->end_check) != PG_UINT16_MAX || standard->pd_upper != BLCKSZ)
		skv_page_corrupt(file, page.block, "Its length is wrong.");
}

/* Writers of rising keys meet at one leaf, which each holds for less time than a sleep would cost.
 */
static void
lock_exclusively(Buffer buffer)
{
	for (int attempt = 0; attempt < LOCK_ATTEMPTS; attempt++)
	{
		if (ConditionalLockBuffer(buffer))
			return;
		for (int i = 0; i < PAUSES_BETWEEN_ATTEMPTS; i++)
			SPIN_DELAY();
	}
	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
}

/* Most statements pass through the same few pages, and come back to their leaf. */
static Buffer
pin_page(Relation rel, BlockNumber block)
{
	Oid file = skv_locator_number(skv_relation_locator(rel));
	RecentBuffer *recent = &recent_buffers[(37 * file + block) % RECENT_BUFFERS];
	Buffer buffer;

	if (recent->file == file && recent->block == block && recent->pins_left-- > 0 &&
		!RelationUsesLocalBuffers(rel) &&
		ReadRecentBuffer(skv_relation_locator(rel), MAIN_FORKNUM, block, recent->buffer))
	{
		pgstat_count_buffer_read(rel);
		pgstat_count_buffer_hit(rel);
		return recent->buffer;
	}
	buffer = ReadBuffer(rel, block);
	*recent = (RecentBuffer){file, block, buffer, BufferIsLocal(buffer) ? 0 : PINS_BY_NUMBER};
	return buffer;
}

/* The length last seen can only be too short, since a truncation makes us forget it. */
bool
skv_block_exists(Relation rel, BlockNumber block)
{
	BlockNumber seen = RelationGetSmgr(rel)->smgr_cached_nblocks[MAIN_FORKNUM];

	return (seen != InvalidBlockNumber && block < seen) || block < RelationGetNumberOfBlocks(rel);
}

bool
skv_page_lock_keyed(SkvFile *file, BlockNumber block, uint64 key_id, SkvPage *page)
{
	if (!skv_block_exists(file->rel, block))
		return false;
	*page = skv_page_of_buffer(pin_page(file->rel, block));
	lock_exclusively(page->buffer);
	if (page->header->kind != SKV_PAGE_DATA || page->header->key_id != key_id)
	{
		skv_page_unlock(*page);
		return false;
	}
	skv_page_check(file, *page);
	return true;
}

SkvPage
skv_page_lock_any(SkvFile *file, BlockNumber block, bool exclusive)
{
	Buffer buffer;
	SkvPage page;

	/* To the buffer manager this number means a new page. */
	if (block == InvalidBlockNumber)
		skv_page_corrupt(file, block, "No such block can exist.");
	buffer = pin_page(file->rel, block);
	if (exclusive)
		lock_exclusively(buffer);
	else
		LockBuffer(buffer, BUFFER_LOCK_SHARE);
	page = skv_page_of_buffer(buffer);
	skv_page_check(file, page);
	return page;
}

SkvPage
skv_page_lock(SkvFile *file, BlockNumber block, SkvPageKind kind, bool exclusive)
{
	SkvPage page = skv_page_lock_any(file, block, exclusive);

	if (page.header->kind != kind)
		skv_page_corrupt(file, block, "It is the wrong kind of page.");
	return page;
}

SkvPage
skv_key_page_lock(SkvFile *file, BlockNumber block, bool exclusive)
{
	return skv_page_lock(file, block, block == SKV_META_BLOCK ? SKV_PAGE_META : SKV_PAGE_KEYS,
						 exclusive);
}

void
skv_page_unlock(SkvPage page)
{
	UnlockReleaseBuffer(page.buffer);
}

SkvBytes
skv_page_contents(SkvPage page)
{
	return skv_bytes(page.header + 1,
					 ((const PageHeaderData *) page.header)->pd_lower - sizeof(SkvPageHeader));
}

void
skv_page_format(SkvPageHeader *header, const SkvFile *file, BlockNumber block, SkvPageKind kind,
				size_t len)
{
	PageHeader standard = (PageHeader) header;

	Assert(len <= SKV_PAGE_CAPACITY);
	memset(header, 0, sizeof(*header));
	standard->pd_lower = (LocationIndex) (sizeof(*header) + len);
	standard->pd_upper = BLCKSZ;
	standard->pd_special = BLCKSZ;
	PageSetPageSizeAndVersion((Page) header, BLCKSZ, PG_PAGE_LAYOUT_VERSION);
	header->magic = SKV_PAGE_MAGIC;
	header->version = SKV_PAGE_VERSION;
	header->kind = (uint8) kind;
	header->end_check = (uint16) ~standard->pd_lower;
	header->block = block;
	memcpy(header->file_id, file->id, SKV_FILE_ID_SIZE);
}
