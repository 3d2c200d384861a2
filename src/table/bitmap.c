/*
 * bitmap.c
 *		Bitmap scans: heap's own over the version tuples, with each row fetched afterwards.
 *
 * Before PostgreSQL 18 the executor hands us the bitmap's pages one by one.  From
 * 18 on it hands us the bitmap, and heap takes the pages from a read stream.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "nodes/tidbitmap.h"
#include "storage/bufmgr.h"

#include "table/bitmap.h"
#include "table/scan.h"
#include "table/version.h"

#define HEAP (GetHeapamTableAmRoutine())

static bool
is_past_start(const SkvScan *scan, BlockNumber block)
{
	return block >= ((HeapScanDesc) scan->heap)->rs_nblocks;
}

/* Heap passes over blocks added since the scan began, and would over lost ones too. */
static void
require_block(const SkvScan *scan, BlockNumber block, OffsetNumber offset)
{
	ItemPointerData tid;

	if (block < RelationGetNumberOfBlocks(scan->base.rs_rd))
		return;
	ItemPointerSet(&tid, block, offset);
	skv_version_damaged(scan->base.rs_rd, &tid, "It lies past the end of the table.");
}

#if SKV_TABLE_METHODS_READ_BITMAPS

static BlockNumber
next_block_to_read(ReadStream *stream, void *arg, void *per_buffer_data)
{
	SkvScan *scan = arg;
	TBMIterateResult *page = per_buffer_data;
	OffsetNumber first;

	while (tbm_iterate(&scan->base.st.rs_tbmiterator, page))
	{
		CHECK_FOR_INTERRUPTS();
		if (!is_past_start(scan, page->blockno))
			return page->blockno;
		if (!page->lossy && tbm_extract_page_tuple(page, &first, 1) > 0)
			require_block(scan, page->blockno, first);

		/* A serializable reader must meet the rows that it cannot see. */
		if (IsolationIsSerializable())
			return page->blockno;
	}
	return InvalidBlockNumber;
}

/* Heap's stream would look for the bitmap in heap's scan.  Heap resets and ends ours as its own. */
static void
replace_stream(SkvScan *scan)
{
	HeapScanDesc heap = (HeapScanDesc) scan->heap;
	MemoryContext caller = MemoryContextSwitchTo(scan->context);
	ReadStream *heaps = heap->rs_read_stream;

	heap->rs_read_stream = read_stream_begin_relation(
		READ_STREAM_DEFAULT | READ_STREAM_USE_BATCHING, heap->rs_strategy, scan->base.rs_rd,
		MAIN_FORKNUM, next_block_to_read, scan, sizeof(TBMIterateResult));
	read_stream_end(heaps);
	scan->has_own_stream = true;
	MemoryContextSwitchTo(caller);
}

bool
skv_scan_bitmap_next_tuple(TableScanDesc base, TupleTableSlot *slot, bool *recheck,
						   uint64 *lossy_pages, uint64 *exact_pages)
{
	SkvScan *scan = (SkvScan *) base;

	if (scan->heap == NULL)
		return false;
	if (unlikely(!scan->has_own_stream))
		replace_stream(scan);
	while (
		HEAP->scan_bitmap_next_tuple(scan->heap, scan->versions, recheck, lossy_pages, exact_pages))
		if (skv_scan_fetch_row(scan, slot))
			return true;
	return false;
}

#else

bool
skv_scan_bitmap_next_block(TableScanDesc base, struct TBMIterateResult *page)
{
	SkvScan *scan = (SkvScan *) base;

	if (scan->heap == NULL)
		return false;
	if (page->ntuples > 0 && is_past_start(scan, page->blockno))
		require_block(scan, page->blockno, page->offsets[0]);

	/* A parallel worker is given its snapshot after the scan has begun. */
	scan->heap->rs_snapshot = base->rs_snapshot;
	return HEAP->scan_bitmap_next_block(scan->heap, page);
}

bool
skv_scan_bitmap_next_tuple(TableScanDesc base, struct TBMIterateResult *page, TupleTableSlot *slot)
{
	SkvScan *scan = (SkvScan *) base;

	while (HEAP->scan_bitmap_next_tuple(scan->heap, page, scan->versions))
		if (skv_scan_fetch_row(scan, slot))
			return true;
	return false;
}

#endif
