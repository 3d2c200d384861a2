/*
 * space.c
 *		The free space of a sealed file.
 *
 * The cascade's marks are the free space map, and they are exact: a page is
 * taken, or given back, in the record that links it to a tree or unlinks it.
 * The file grows by adding free pages, so no crash or error orphans a page.
 */
#include "postgres.h"

#include "catalog/storage.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/rel.h"

#include "cascade/change.h"
#include "cascade/keys.h"
#include "cascade/meta.h"
#include "cascade/path.h"
#include "cascade/space.h"

#define FILL_SAMPLE 256

/* The file grows by this share of its size, within these bounds. */
#define GROWTH_DIVISOR 256
#define MAX_GROWTH 16

void
skv_read_marks(SkvFile *file, BlockNumber block, uint8 marks[SKV_MARKS_SIZE])
{
	SkvPage page = skv_key_page_lock(file, block, false);

	memcpy(marks, ((const SkvKeyPage *) page.header)->marks, SKV_MARKS_SIZE);
	skv_page_unlock(page);
}

static BlockNumber
next_marked_under(SkvFile *file, BlockNumber parent, uint8 mark, BlockNumber from)
{
	uint8 marks[SKV_MARKS_SIZE];
	int first = 0;

	/* A page that lies in its parent's own slots need not be searched for. */
	if (from > parent && from != InvalidBlockNumber && skv_place_of(from).parent == parent)
		first = skv_place_of(from).slot;
	skv_read_marks(file, parent, marks);
	for (int slot = first; slot < skv_slot_count(parent); slot++)
	{
		int level;
		uint64 child;

		if ((marks[slot] & mark) == 0)
			continue;
		child = skv_child_of(parent, slot, &level);
		if (child + skv_subtree_blocks(level) <= from || child > MaxBlockNumber)
			continue;
		if (level > 0)
			child = next_marked_under(file, (BlockNumber) child, mark, from);
		if (child != InvalidBlockNumber)
			return (BlockNumber) child;
	}
	return InvalidBlockNumber;
}

BlockNumber
skv_next_marked(SkvFile *file, uint8 mark, BlockNumber from)
{
	return next_marked_under(file, SKV_META_BLOCK, mark, from);
}

SkvPage
skv_page_lock_new(SkvFile *file, BlockNumber block)
{
	BlockNumber length = RelationGetNumberOfBlocks(file->rel);

	if (block > length)
		skv_page_corrupt(file, length, "The file has been cut short.");
	return skv_page_of_buffer(ReadBufferExtended(
		file->rel, MAIN_FORKNUM, block < length ? block : P_NEW, RBM_ZERO_AND_LOCK, NULL));
}

/* Adds one key page, or a run of free pages that share a parent. */
static void
grow(SkvFile *file, int wanted)
{
	static const SkvKeyPage no_slots;
	SkvPage pages[MAX_GROWTH];
	SkvChange change;
	SkvMeta meta;
	int count = 0;

	LockRelationForExtension(file->rel, ExclusiveLock);
	skv_meta_read(file, &meta);
	wanted = (int) Min(Max((uint32) wanted, meta.nblocks / GROWTH_DIVISOR), MAX_GROWTH);

	skv_change_begin(&change, file);
	if (skv_place_of(meta.nblocks).level > 0)
	{
		pages[count++] = skv_page_lock_new(file, meta.nblocks);
		skv_change_rewrite_keys(&change, pages[0], skv_fresh_key(), &no_slots);
	}
	else
	{
		for (; count < wanted && skv_place_of(meta.nblocks + count).level == 0; count++)
		{
			pages[count] = skv_page_lock_new(file, meta.nblocks + count);
			skv_change_free(&change, pages[count]);
		}
	}
	change.nblocks = meta.nblocks + count;
	skv_change_commit(&change);

	while (count > 0)
		skv_page_unlock(pages[--count]);
	UnlockRelationForExtension(file->rel, ExclusiveLock);
}

/* The caller holds pages of a tree, so it must not wait for a page that may have just joined one.
 */
static bool
try_to_take(SkvFile *file, BlockNumber block, SkvPage *page)
{
	Buffer buffer = ReadBuffer(file->rel, block);

	if (!ConditionalLockBuffer(buffer))
	{
		ReleaseBuffer(buffer);
		return false;
	}
	*page = skv_page_of_buffer(buffer);
	skv_page_check(file, *page);
	if (page->header->kind == SKV_PAGE_FREE)
		return true;
	skv_page_unlock(*page);
	return false;
}

void
skv_pages_allocate(SkvFile *file, int count, SkvPage *pages)
{
	BlockNumber from = 0;
	int taken = 0;

	while (taken < count)
	{
		BlockNumber block = skv_next_marked(file, SKV_MARK_FREE, from);

		if (block == InvalidBlockNumber)
		{
			grow(file, count - taken);
			continue;
		}
		if (try_to_take(file, block, &pages[taken]))
			taken++;
		from = block + 1;
	}
}

BlockNumber
skv_file_used_blocks(SkvFile *file)
{
	BlockNumber block = 0;
	SkvMeta meta;

	skv_meta_read(file, &meta);
	while ((block = skv_next_marked(file, SKV_MARK_FREE, block + 1)) != InvalidBlockNumber)
	{
		CHECK_FOR_INTERRUPTS();
		meta.nblocks--;
	}
	return meta.nblocks;
}

/* The length that the file would have without the free pages, or empty key page, that end it. */
static BlockNumber
length_without_tail(SkvFile *file, BlockNumber length)
{
	SkvPlace last = skv_place_of(length - 1);
	uint8 marks[SKV_MARKS_SIZE];

	if (last.level > 0)
		return length - 1;
	skv_read_marks(file, last.parent, marks);
	for (int slot = last.slot; slot >= 0 && (marks[slot] & SKV_MARK_FREE); slot--)
		length--;
	return length;
}

double
skv_file_fill(SkvFile *file)
{
	double filled = 0;
	int count = 0;
	SkvMeta meta;

	skv_meta_read(file, &meta);
	for (int i = 0; i < FILL_SAMPLE; i++)
	{
		BlockNumber block =
			(BlockNumber) pg_prng_uint64_range(&pg_global_prng_state, 1, meta.nblocks - 1);
		SkvPage page;

		if (skv_place_of(block).level > 0)
			continue;
		page = skv_page_lock_any(file, block, false);
		if (page.header->kind == SKV_PAGE_DATA)
		{
			filled += (double) skv_page_contents(page).len / SKV_PAGE_CAPACITY;
			count++;
		}
		skv_page_unlock(page);
	}
	return count > 0 ? filled / count : 1;
}

bool
skv_file_can_shrink(SkvFile *file)
{
	SkvMeta meta;

	if (!skv_file_ready(file))
		return false;
	skv_meta_read(file, &meta);
	return length_without_tail(file, meta.nblocks) < meta.nblocks;
}

/* A key page that is cut off has its key retired, so the next rekey reaches all that it wrapped. */
void
skv_file_shrink(SkvFile *file)
{
	SkvMeta meta;
	BlockNumber length;

	skv_meta_read(file, &meta);
	while ((length = length_without_tail(file, meta.nblocks)) < meta.nblocks)
	{
		SkvChange change;

		CHECK_FOR_INTERRUPTS();
		skv_change_begin(&change, file);
		while (meta.nblocks > length)
			skv_change_disown(&change, --meta.nblocks);
		change.nblocks = length;
		skv_change_commit(&change);
	}
	if (length < RelationGetNumberOfBlocks(file->rel))
		RelationTruncate(file->rel, length);
}
