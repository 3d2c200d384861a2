/*
 * room.c
 *		Keeping updates HOT, on pages of some 200 version tuples.
 *
 * An update that leaves its page costs an entry in each index.  But a page that
 * is pruned for the room of one tuple is pruned again at its next update, which
 * costs nearly as much.  So a full page lets a few rows go, and then lives on
 * the room that they leave.  They go to pages that can keep such room too.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "storage/bufmgr.h"
#include "storage/freespace.h"
#include "storage/lmgr.h"
#include "utils/rel.h"

#include "table/room.h"
#include "table/version.h"

/* The dying tuples that make a page worth pruning. */
#define WORTH_PRUNING 4

/* A row takes two line pointers once it has had a HOT update, and a page has only so many. */
#define ROWS_TO_KEEP ((int) MaxHeapTuplesPerPage / 2 - WORTH_PRUNING)
#define RESERVE ((SKV_VERSIONS_PER_PAGE - ROWS_TO_KEEP) * (SKV_VERSION_SIZE + sizeof(ItemIdData)))

/* The free space map may be out of date; it is not asked more often than this. */
#define MOST_TRIES 8

static inline bool
may_be_dying(const HeapTupleHeaderData *header)
{
	return HeapTupleHeaderXminInvalid(header) || ((header->t_infomask & HEAP_XMAX_INVALID) == 0 &&
												  !HEAP_XMAX_IS_LOCKED_ONLY(header->t_infomask));
}

static bool
is_worth_pruning(Page page)
{
	OffsetNumber last = Min(PageGetMaxOffsetNumber(page), MaxHeapTuplesPerPage);
	int dying = 0;

	for (OffsetNumber offset = last; offset >= FirstOffsetNumber && dying < WORTH_PRUNING; offset--)
	{
		ItemId item = PageGetItemId(page, offset);

		if (ItemIdIsNormal(item) && ItemIdGetOffset(item) <= BLCKSZ - SKV_VERSION_SIZE)
			dying += may_be_dying((HeapTupleHeader) PageGetItem(page, item));
	}
	return dying == WORTH_PRUNING;
}

/* Heap itself initializes a page of zeros. */
static size_t
space_on(Page page)
{
	return PageIsNew(page) ? MaxHeapTupleSize : PageGetHeapFreeSpace(page);
}

static size_t
free_space(Buffer buffer)
{
	size_t space;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	space = space_on(BufferGetPage(buffer));
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return space;
}

static bool
has_room_or_is_pruned(Relation table, Buffer buffer)
{
	bool has_room;
	bool worth;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	has_room = space_on(BufferGetPage(buffer)) >= SKV_VERSION_SIZE;
	worth = !has_room && is_worth_pruning(BufferGetPage(buffer));
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	if (!worth)
		return has_room;
	heap_page_prune_opt(table, buffer);
	return free_space(buffer) >= SKV_VERSION_SIZE;
}

static BlockNumber
add_page(Relation table)
{
	BlockNumber block;
	Buffer buffer;

	LockRelationForExtension(table, ExclusiveLock);
	buffer = ReadBufferExtended(table, MAIN_FORKNUM, P_NEW, RBM_ZERO_AND_LOCK, NULL);
	block = BufferGetBlockNumber(buffer);
	UnlockReleaseBuffer(buffer);
	UnlockRelationForExtension(table, ExclusiveLock);

	RecordPageWithFreeSpace(table, block, MaxHeapTupleSize);
	FreeSpaceMapVacuumRange(table, block, block + 1);
	return block;
}

/* Heap tries the target block first. */
static void
choose_target(Relation table)
{
	BlockNumber block = RelationGetTargetBlock(table);

	if (block == InvalidBlockNumber)
		block = GetPageWithFreeSpace(table, RESERVE);
	for (int tries = 0; block != InvalidBlockNumber; tries++)
	{
		Buffer buffer = skv_version_page(table, block);
		size_t space;

		if (!BufferIsValid(buffer))
			return;
		space = free_space(buffer);
		ReleaseBuffer(buffer);
		if (space >= RESERVE || tries == MOST_TRIES)
			break;
		block = RecordAndGetPageWithFreeSpace(table, block, space, RESERVE);
	}
	if (block == InvalidBlockNumber)
		block = add_page(table);
	RelationSetTargetBlock(table, block);
}

void
skv_make_room(Relation table, BlockNumber block)
{
	Buffer buffer = skv_version_page(table, block);
	bool stays;

	if (!BufferIsValid(buffer))
		return;
	stays = has_room_or_is_pruned(table, buffer);
	ReleaseBuffer(buffer);
	if (!stays)
		choose_target(table);
}
