/*
 * chain.c
 *		What a table's main fork says of the HOT chain that an entry points at.
 *
 * Version tuples are ordinary heap tuples, so no row is fetched.  A heap page
 * may be locked while a leaf is, and never the other way round: no function
 * here returns with a lock.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "storage/bufmgr.h"

#include "index/chain.h"

static bool
search_chain(Relation table, Buffer buffer, ItemPointerData root, Snapshot snapshot, bool *all_dead)
{
	HeapTupleData version;
	bool found;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	found = heap_hot_search_buffer(&root, table, buffer, snapshot, &version, all_dead, true);
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return found;
}

bool
skv_chain_satisfies(Relation table, ItemPointerData root, Snapshot snapshot, bool *all_dead)
{
	Buffer buffer = ReadBuffer(table, ItemPointerGetBlockNumber(&root));
	bool found = search_chain(table, buffer, root, snapshot, all_dead);

	ReleaseBuffer(buffer);
	return found;
}

static void
pin_page(Relation table, BlockNumber block, Buffer *buffer)
{
	if (BufferIsValid(*buffer) && BufferGetBlockNumber(*buffer) == block)
		return;

	/* Our pin will keep the executor's fetch from pruning, so do that for it. */
	*buffer = ReleaseAndReadBuffer(*buffer, table, block);
	heap_page_prune_opt(table, *buffer);
}

bool
skv_chain_satisfies_pinned(Relation table, ItemPointerData root, Snapshot snapshot, Buffer *buffer)
{
	pin_page(table, ItemPointerGetBlockNumber(&root), buffer);
	return search_chain(table, *buffer, root, snapshot, NULL);
}

bool
skv_chain_exists_pinned(Relation table, ItemPointerData root, Buffer *buffer)
{
	OffsetNumber offset = ItemPointerGetOffsetNumber(&root);
	Page page;
	bool exists;

	pin_page(table, ItemPointerGetBlockNumber(&root), buffer);
	LockBuffer(*buffer, BUFFER_LOCK_SHARE);
	page = BufferGetPage(*buffer);
	exists = offset <= PageGetMaxOffsetNumber(page) && ItemIdIsUsed(PageGetItemId(page, offset)) &&
			 !ItemIdIsDead(PageGetItemId(page, offset));
	LockBuffer(*buffer, BUFFER_LOCK_UNLOCK);
	return exists;
}

void
skv_read_line_states(Relation table, BlockNumber block, BlockNumber *nblocks, SkvLineStates *lines)
{
	Buffer buffer;
	Page page;

	lines->count = 0;
	if (block >= *nblocks)
		*nblocks = RelationGetNumberOfBlocks(table);
	if (block >= *nblocks)
		return;

	buffer = ReadBuffer(table, block);
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	page = BufferGetPage(buffer);
	lines->count = Min((int) PageGetMaxOffsetNumber(page), MaxHeapTuplesPerPage);
	for (int i = 0; i < lines->count; i++)
		lines->states[i] = ItemIdGetFlags(PageGetItemId(page, i + 1));
	UnlockReleaseBuffer(buffer);
}

int
skv_line_state(const SkvLineStates *lines, OffsetNumber offset)
{
	return offset >= 1 && offset <= lines->count ? lines->states[offset - 1] : LP_UNUSED;
}
