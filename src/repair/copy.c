/*
 * copy.c
 *		Reading pages that may be damaged.
 */
#include "postgres.h"

#include "access/heapam_xlog.h"
#include "access/xlog.h"
#include "common/hashfn.h"
#include "storage/bufmgr.h"
#include "storage/smgr.h"
#include "utils/rel.h"

#include "audit/check_versions.h"
#include "audit/fault_list.h"
#include "repair/copy.h"

/* Direct I/O wants memory that is aligned so. */
#define DISK_ALIGNMENT 4096

typedef struct Reading
{
	Relation rel;
	BlockNumber block;
	SkvPageCopy *copy;
} Reading;

bool
skv_holds_versions(Relation rel)
{
	return rel->rd_rel->relkind == RELKIND_RELATION || rel->rd_rel->relkind == RELKIND_MATVIEW;
}

static void
read_buffer(void *arg)
{
	const Reading *reading = arg;
	Buffer buffer = ReadBuffer(reading->rel, reading->block);

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	memcpy(reading->copy->page.data, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
}

static void
read_disk(void *arg)
{
	const Reading *reading = arg;
	char *memory = palloc(BLCKSZ + DISK_ALIGNMENT);
	char *page = memory + (TYPEALIGN(DISK_ALIGNMENT, memory) - (uintptr_t) memory);

	smgrread(RelationGetSmgr(reading->rel), MAIN_FORKNUM, reading->block, page);
	memcpy(reading->copy->page.data, page, BLCKSZ);
}

SkvPageCopy *
skv_copy_page(Relation rel, BlockNumber block)
{
	Reading reading = {rel, block, palloc0(sizeof(SkvPageCopy))};
	SkvPageCopy *copy = reading.copy;

	if (block < RelationGetNumberOfBlocks(rel))
	{
		copy->in_buffers = skv_meets_no_damage(read_buffer, &reading);
		if (!copy->in_buffers)
			copy->fault = skv_meets_no_damage(read_disk, &reading)
							  ? "Its header or its checksum is wrong."
							  : "It cannot be read from the disk.";
	}
	skv_appraise_copy(rel, block, copy);
	return copy;
}

static bool
is_blank(const SkvPageCopy *copy)
{
	static const PGAlignedBlock zeros;

	return memcmp(copy->page.data, zeros.data, BLCKSZ) == 0;
}

/* None of our pages has special space. */
static const char *
fault_of_header(Page page)
{
	const PageHeaderData *header = (const PageHeaderData *) page;

	if ((header->pd_flags & ~PD_VALID_FLAG_BITS) != 0 || header->pd_lower < SizeOfPageHeaderData ||
		header->pd_lower > header->pd_upper || header->pd_upper > BLCKSZ ||
		header->pd_special != BLCKSZ ||
		header->pd_pagesize_version != (BLCKSZ | PG_PAGE_LAYOUT_VERSION))
		return "Its header is wrong.";
	if (!RecoveryInProgress() && PageGetLSN(page) > GetXLogInsertRecPtr())
		return "Its place in WAL lies in the future.";
	return NULL;
}

static uint64
digest_of(Relation rel, BlockNumber block, PGAlignedBlock page)
{
	const size_t start = offsetof(PageHeaderData, pd_lower);

	if (skv_holds_versions(rel))
	{
		if (PageGetMaxOffsetNumber(page.data) == 0)
			return SKV_BLANK_DIGEST;
		heap_mask(page.data, block);
	}
	return hash_bytes_extended((const uint8 *) page.data + start, (int) (BLCKSZ - start), 0) | 2;
}

void
skv_appraise_copy(Relation rel, BlockNumber block, SkvPageCopy *copy)
{
	bool blank = is_blank(copy);

	if (copy->fault == NULL && !blank)
		copy->fault = fault_of_header(copy->page.data);
	if (copy->fault == NULL && skv_holds_versions(rel) && !skv_holds_only_versions(copy->page.data))
		copy->fault = "It holds something other than version tuples.";

	if (copy->fault != NULL)
		copy->digest = SKV_DAMAGED_DIGEST;
	else
		copy->digest = blank ? SKV_BLANK_DIGEST : digest_of(rel, block, copy->page);
}
