/*
 * page.c
 *		Locking and checking the pages of a sealed file.
 */
#include "postgres.h"

#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "cascade/buffer.h"
#include "cascade/page.h"

Oid skv_damaged_relation = InvalidOid;
BlockNumber skv_damaged_block = InvalidBlockNumber;
const SkvPageHeader *(*skv_stand_in_hook)(Relation rel, BlockNumber block) = NULL;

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
			 "securekv_verify() lists the damage, and securekv_repair() mends it from a standby. "
			 "Else rebuild an index with REINDEX, or restore a table from a backup.")));
}

SkvPage
skv_page_of_buffer(Buffer buffer)
{
	SkvPage page = {buffer, BufferGetBlockNumber(buffer),
					(const SkvPageHeader *) BufferGetPage(buffer)};

	return page;
}

const char *
skv_page_fault(const SkvFile *file, SkvPage page)
{
	const SkvPageHeader *header = page.header;
	const PageHeaderData *standard = (const PageHeaderData *) header;

	if (header->magic != SKV_PAGE_MAGIC)
		return "It is not a page of securekv.";
	if (header->version != SKV_PAGE_VERSION)
		return "Its format is unknown; a later release may have written it.";
	if (header->block != page.block || memcmp(header->file_id, file->id, SKV_FILE_ID_SIZE) != 0)
		return "It belongs to another block or another file.";
	if (standard->pd_lower < sizeof(SkvPageHeader) || standard->pd_lower > BLCKSZ ||
		(standard->pd_lower ^ header->end_check) != PG_UINT16_MAX || standard->pd_upper != BLCKSZ)
		return "Its length is wrong.";
	return NULL;
}

void
skv_page_check(SkvFile *file, SkvPage page)
{
	const char *fault = skv_page_fault(file, page);

	if (fault != NULL)
		skv_page_corrupt(file, page.block, fault);
}

SkvPage
skv_page_lock_unchecked(Relation rel, BlockNumber block, bool exclusive)
{
	const SkvPageHeader *copy = skv_stand_in_hook != NULL ? skv_stand_in_hook(rel, block) : NULL;

	if (likely(copy == NULL))
		return skv_page_of_buffer(skv_buffer_lock(rel, block, exclusive));
	if (exclusive)
		elog(ERROR, "cannot change a page that is being repaired");
	return (SkvPage){InvalidBuffer, block, copy};
}

bool
skv_page_lock_keyed(SkvFile *file, BlockNumber block, uint64 key_id, SkvPage *page)
{
	if (!skv_block_exists(file->rel, block))
		return false;
	*page = skv_page_lock_unchecked(file->rel, block, true);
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
	SkvPage page;

	/* To the buffer manager this number means a new page. */
	if (block == InvalidBlockNumber)
		skv_page_corrupt(file, block, "No such block can exist.");
	page = skv_page_lock_unchecked(file->rel, block, exclusive);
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
	if (likely(page.buffer != InvalidBuffer))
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
