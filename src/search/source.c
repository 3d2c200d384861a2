/*
 * source.c
 *		The TIDs of one key, or of a range of keys, a heap page at a time.
 *
 * A source holds a window of heap pages, and reads the tree again when it is asked
 * past that.  All share one cursor, so a query may have any number of them.
 *
 * One key's entries are in the order of their TIDs, so its window is read by a
 * seek, and pages that nobody asks for are never read.  A range's are not: it is
 * read whole, and keeps the first pages that fit its share of work_mem.
 */
#include "postgres.h"

#include <limits.h>

#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/memutils.h"

#include "search/source.h"

#define LEAST_WINDOW 4
#define LEAST_RANGE_WINDOW 256

/* A key that is being read through reads ahead by up to this many packs. */
#define MOST_PACKS 16

/* A source that is not read to its end is taken to be larger than any that is. */
#define UNFINISHED 1e12

typedef struct HeapPage
{
	BlockNumber block;
	SkvOffsets offsets;
} HeapPage;

struct SkvSource
{
	SkvSources *sources;
	SkvField key;
	SkvKeyRange *range; /* or NULL */

	HeapPage *pages; /* in order, once they are read */
	int count;
	int capacity;
	int at;
	BlockNumber end; /* of the window; InvalidBlockNumber if nothing follows */
	int packs;		 /* that the last read of a key took */
	int *recent;	 /* while a range is read: by a hash of its block, a page's likely place */
};

int
skv_offsets_list(const SkvOffsets *set, OffsetNumber *offsets)
{
	int count = 0;

	for (int i = 0; i < SKV_OFFSET_WORDS; i++)
		for (uint64 word = set->words[i]; word != 0; word &= word - 1)
			offsets[count++] = (OffsetNumber) (64 * i + pg_rightmost_one_pos64(word));
	return count;
}

SkvSource *
skv_key_source(SkvSources *sources, SkvField key)
{
	SkvSource *source = palloc0(sizeof(SkvSource));

	source->sources = sources;
	source->key = key;
	source->capacity = LEAST_WINDOW;
	source->pages = palloc(source->capacity * sizeof(HeapPage));
	sources->all = lappend(sources->all, source);
	return source;
}

SkvSource *
skv_range_source(SkvSources *sources, SkvKeyRange *range)
{
	SkvSource *source = skv_key_source(sources, skv_bare_key(range->tag));

	source->range = range;
	sources->nranges++;
	return source;
}

static bool
lies_before(void *arg, const SkvField *entry)
{
	SkvSource *source = arg;
	SkvSearch *search = source->sources->search;
	int order;

	if (source->range == NULL)
		return skv_keys_compare(search, entry[0], source->key) < 0;
	order = (int) skv_key_tag(search, entry[0]) - (int) source->range->tag;
	return order != 0 ? order < 0 : source->range->before(source->range, entry[0]);
}

static SkvKeyVerdict
judge(SkvSource *source, SkvField key)
{
	SkvSearch *search = source->sources->search;

	if (source->range == NULL)
		return skv_keys_compare(search, key, source->key) == 0 ? SKV_KEY_TAKE : SKV_KEY_STOP;
	return skv_key_tag(search, key) == source->range->tag ? source->range->judge(source->range, key)
														  : SKV_KEY_STOP;
}

void
skv_sources_show_block(SkvSources *sources, BlockNumber block)
{
	ListCell *cell;

	foreach (cell, sources->all)
	{
		SkvSource *source = lfirst(cell);

		source->pages[0] = (HeapPage){.block = block};
		source->count = 1;
		source->at = 0;
		source->end = InvalidBlockNumber;
	}
}

static bool
row_has(SkvSource *source, SkvRowKeys row)
{
	SkvKeyVerdict verdict = SKV_KEY_SKIP;
	int low = 0;
	int high = row.count;

	if (source->key.data[0] == SKV_TAG_ANCHOR)
		return true;
	while (low < high)
	{
		int middle = (low + high) / 2;

		if (lies_before(source, &row.keys[middle]))
			low = middle + 1;
		else
			high = middle;
	}
	while (low < row.count && verdict != SKV_KEY_TAKE && verdict != SKV_KEY_STOP)
		verdict = judge(source, row.keys[low++]);
	return verdict == SKV_KEY_TAKE;
}

void
skv_sources_show_row(SkvSources *sources, SkvRowKeys row, OffsetNumber offset)
{
	ListCell *cell;

	foreach (cell, sources->all)
		if (row_has(lfirst(cell), row))
			skv_offsets_add(&((SkvSource *) lfirst(cell))->pages[0].offsets, offset);
}

void
skv_sources_rewind(SkvSources *sources)
{
	ListCell *cell;

	foreach (cell, sources->all)
	{
		SkvSource *source = lfirst(cell);

		source->count = source->at = 0;
		source->end = 0;
	}
}

/* Doubles the window, unless that would pass its share of work_mem. */
static bool
widen(SkvSource *source)
{
	const SkvSources *sources = source->sources;
	int sharers = source->range != NULL ? sources->nranges : list_length(sources->all);
	size_t share = Min((size_t) work_mem * 1024, MaxAllocSize / 2) / Max(sharers, 1);
	size_t size = (size_t) 2 * source->capacity * sizeof(HeapPage);

	if (size > share && (source->range == NULL || source->capacity >= LEAST_RANGE_WINDOW))
		return false;
	source->pages = repalloc(source->pages, size);
	source->capacity *= 2;
	return true;
}

/* Takes entries that come in order.  False if the window is full, and ends before one of them. */
static bool
take_in_order(SkvSource *source, const SkvRef *run, int count)
{
	const SkvSearch *search = source->sources->search;
	HeapPage *page = source->count > 0 ? &source->pages[source->count - 1] : NULL;

	for (int i = 0; i < count; i++)
	{
		uint64 tid = skv_search_tid(search, skv_ref_field(run[i], 1));
		BlockNumber block = (BlockNumber) (tid >> 16);

		if (page == NULL || page->block != block)
		{
			if (source->count == source->capacity && !widen(source))
			{
				source->end = block;
				return false;
			}
			page = &source->pages[source->count++];
			*page = (HeapPage){.block = block};
		}
		skv_offsets_add(&page->offsets, (OffsetNumber) tid);
	}
	return true;
}

static void
read_key(SkvSource *source, BlockNumber from)
{
	SkvSources *sources = source->sources;
	SkvTree *tree = &sources->search->tree;
	uint8 tid[SKV_TID_SIZE];
	SkvField start[] = {source->key, skv_tid_field((uint64) from << 16, tid)};
	SkvSpot past = skv_spot(tree, start, 1, true);
	bool goes_on = from > 0 && from == source->end;

	source->packs = goes_on ? Min(2 * source->packs, MOST_PACKS) : 1;
	source->end = InvalidBlockNumber;
	skv_cursor_seek_key(sources->cursor, start, lengthof(start), false);
	for (int packs = 1;; packs++)
	{
		const SkvRef *run;
		int count = skv_cursor_step_run(sources->cursor, ForwardScanDirection, INT_MAX, &run);
		int own = count;

		if (count > 0 && skv_compare_ref(tree, run[count - 1], start, 1) != 0)
			own = skv_refs_before(&past, run, count);
		if (!take_in_order(source, run, own) || own < count || count == 0)
			return;

		/* The last page may go on in the next pack. */
		if (packs >= source->packs && source->count > 1)
		{
			source->end = source->pages[--source->count].block;
			return;
		}
	}
}

static int
compare_pages(const void *a, const void *b)
{
	BlockNumber first = ((const HeapPage *) a)->block;
	BlockNumber second = ((const HeapPage *) b)->block;

	return (first > second) - (first < second);
}

static void
sort_pages(SkvSource *source)
{
	int kept = 0;

	qsort(source->pages, source->count, sizeof(HeapPage), compare_pages);
	for (int i = 0; i < source->count; i++)
	{
		if (kept > 0 && source->pages[kept - 1].block == source->pages[i].block)
			skv_offsets_join(&source->pages[kept - 1].offsets, &source->pages[i].offsets);
		else
			source->pages[kept++] = source->pages[i];
	}
	source->count = kept;
}

static inline int *
recent_place(const SkvSource *source, BlockNumber block)
{
	return &source->recent[block & (2 * source->capacity - 1)];
}

static void
list_places(SkvSource *source)
{
	if (source->recent != NULL)
		pfree(source->recent);
	source->recent = MemoryContextAllocZero(source->sources->context,
											(size_t) 2 * source->capacity * sizeof(int));
	for (int i = 0; i < source->count; i++)
		*recent_place(source, source->pages[i].block) = i;
}

/* A window that cannot grow gives up its last pages. */
static void
make_room(SkvSource *source)
{
	int most = source->capacity / 4 * 3;

	if (!widen(source))
	{
		sort_pages(source);
		if (source->count > most)
		{
			source->count = most;
			source->end = source->pages[most].block;
		}
	}
	list_places(source);
}

static void
take_anywhere(SkvSource *source, uint64 tid)
{
	BlockNumber block = (BlockNumber) (tid >> 16);
	int place = *recent_place(source, block);

	if (place >= source->count || source->pages[place].block != block)
	{
		if (source->count == source->capacity)
			make_room(source);
		if (block >= source->end)
			return;
		place = *recent_place(source, block) = source->count++;
		source->pages[place] = (HeapPage){.block = block};
	}
	skv_offsets_add(&source->pages[place].offsets, (OffsetNumber) tid);
}

/* Takes what the range has of a run, and returns the verdict that the cursor must follow. */
static SkvKeyVerdict
take_range_run(SkvSource *source, const SkvRef *run, int count, BlockNumber from)
{
	SkvSearch *search = source->sources->search;
	SkvKeyVerdict verdict = SKV_KEY_STOP;
	SkvField judged = {NULL, 0};

	for (int i = 0; i < count; i++)
	{
		SkvField key = skv_ref_field(run[i], 0);
		uint64 tid;

		if (i == 0 || !skv_same_field(key, judged))
			verdict = judge(source, judged = key);
		if (verdict == SKV_KEY_STOP)
			break;
		if (verdict == SKV_KEY_LEAP)
		{
			SkvSpot target = skv_spot(&search->tree, &source->range->target, 1, false);

			i += skv_refs_before(&target, run + i + 1, count - i - 1);
		}
		else if (verdict == SKV_KEY_TAKE)
		{
			tid = skv_search_tid(search, skv_ref_field(run[i], 1));
			if (tid >> 16 >= from && tid >> 16 < source->end)
				take_anywhere(source, tid);
		}
	}
	return verdict;
}

static void
read_range(SkvSource *source, BlockNumber from)
{
	SkvSources *sources = source->sources;
	SkvSpot start = {.tree = &sources->search->tree, .before = lies_before, .arg = source};
	MemoryContext scratch =
		AllocSetContextCreate(sources->context, "securekv key range", ALLOCSET_DEFAULT_SIZES);
	SkvKeyVerdict verdict = SKV_KEY_TAKE;

	source->end = InvalidBlockNumber;
	list_places(source);
	skv_cursor_seek(sources->cursor, &start);
	while (verdict != SKV_KEY_STOP)
	{
		const SkvRef *run;
		int count = skv_cursor_step_run(sources->cursor, ForwardScanDirection, INT_MAX, &run);
		MemoryContext caller = MemoryContextSwitchTo(scratch);

		verdict = take_range_run(source, run, count, from);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
		if (verdict == SKV_KEY_LEAP)
			skv_cursor_seek_key(sources->cursor, &source->range->target, 1, false);
	}
	MemoryContextDelete(scratch);
	sort_pages(source);
}

BlockNumber
skv_source_next(SkvSource *source, BlockNumber from)
{
	for (;;)
	{
		while (source->at < source->count && source->pages[source->at].block < from)
			source->at++;
		if (source->at < source->count)
			return source->pages[source->at].block;
		if (source->end == InvalidBlockNumber)
			return InvalidBlockNumber;

		CHECK_FOR_INTERRUPTS();
		source->count = source->at = 0;
		if (source->range != NULL)
			read_range(source, Max(from, source->end));
		else
			read_key(source, Max(from, source->end));
	}
}

const SkvOffsets *
skv_source_offsets(SkvSource *source, BlockNumber block)
{
	return skv_source_next(source, block) == block ? &source->pages[source->at].offsets : NULL;
}

double
skv_source_size(SkvSource *source)
{
	double count = 0;

	if (skv_source_next(source, 0) == InvalidBlockNumber)
		return 0;
	for (int i = 0; i < source->count; i++)
		for (int j = 0; j < SKV_OFFSET_WORDS; j++)
			count += pg_popcount64(source->pages[i].offsets.words[j]);
	return source->end == InvalidBlockNumber ? count : UNFINISHED * (1 + count / source->end);
}
