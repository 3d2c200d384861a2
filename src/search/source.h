/*
 * source.h
 *		The TIDs of one key, or of a range of keys, a heap page at a time.
 */
#ifndef SKV_SEARCH_SOURCE_H
#define SKV_SEARCH_SOURCE_H

#include "search/derive.h"
#include "tree/cursor.h"

#define SKV_OFFSET_WORDS (MaxHeapTuplesPerPage / 64 + 1)

/* A set of a heap page's offsets. */
typedef struct SkvOffsets
{
	uint64 words[SKV_OFFSET_WORDS];
} SkvOffsets;

/* What the sources of one scan share. */
typedef struct SkvSources
{
	SkvSearch *search;
	SkvCursor *cursor;
	MemoryContext context;
	List *all;
	int nranges;
} SkvSources;

typedef struct SkvSource SkvSource;

/* Adds the source of one key, or of a range, which must last. */
extern SkvSource *skv_key_source(SkvSources *sources, SkvField key);
extern SkvSource *skv_range_source(SkvSources *sources, SkvKeyRange *range);

/* Empties every source, and has it stand at a block with nothing but the rows that it is shown. */
extern void skv_sources_show_block(SkvSources *sources, BlockNumber block);

/* Shows them a pending row of that block. */
extern void skv_sources_show_row(SkvSources *sources, SkvRowKeys row, OffsetNumber offset);

/* Has them read the tree from now on, from its first block. */
extern void skv_sources_rewind(SkvSources *sources);

/* The first block, from this one on, that has a TID; or InvalidBlockNumber.  `from` never falls. */
extern BlockNumber skv_source_next(SkvSource *source, BlockNumber from);

/* The same, but gives the offsets in that very block, valid until the next call; or NULL. */
extern const SkvOffsets *skv_source_offsets(SkvSource *source, BlockNumber block);

/* A number that is less for a source with fewer TIDs, and 0 for none, by what it reads first. */
extern double skv_source_size(SkvSource *source);

static inline void
skv_offsets_add(SkvOffsets *set, OffsetNumber offset)
{
	set->words[offset / 64] |= (uint64) 1 << (offset % 64);
}

static inline void
skv_offsets_remove(SkvOffsets *set, OffsetNumber offset)
{
	set->words[offset / 64] &= ~((uint64) 1 << (offset % 64));
}

static inline bool
skv_offsets_have(const SkvOffsets *set, OffsetNumber offset)
{
	return set != NULL && (set->words[offset / 64] >> (offset % 64) & 1) != 0;
}

static inline void
skv_offsets_join(SkvOffsets *set, const SkvOffsets *other)
{
	for (int i = 0; other != NULL && i < SKV_OFFSET_WORDS; i++)
		set->words[i] |= other->words[i];
}

/* Keeps those that `other` has, or else those that it lacks; says whether any is left. */
static inline bool
skv_offsets_keep(SkvOffsets *set, const SkvOffsets *other, bool has)
{
	uint64 any = 0;

	for (int i = 0; i < SKV_OFFSET_WORDS; i++)
	{
		uint64 word = other != NULL ? other->words[i] : 0;

		any |= set->words[i] &= has ? word : ~word;
	}
	return any != 0;
}

/* Lists them in order, and returns their number. */
extern int skv_offsets_list(const SkvOffsets *set, OffsetNumber *offsets);

#endif
