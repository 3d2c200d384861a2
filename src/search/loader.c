/*
 * loader.c
 *		Turning the keys of many rows into entries, in the tree's order and in bounded memory.
 *
 * Words repeat, so their TIDs are gathered in a hash table, and go through the
 * sealed sort as runs: a word, a TID, and more TIDs of the same stretch of heap
 * pages.  Rows come in any order, so the runs of one word and stretch may
 * interleave, and are sorted again as they come out.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "search/loader.h"
#include "tree/sort.h"

/* The TIDs of a stretch differ only in their low bytes. */
#define LOW_SIZE 3
#define STRETCH_OF(tid) ((tid) >> (8 * LOW_SIZE))
#define RUN_TIDS 320

#define BATCH_ENTRIES 32768

typedef struct Word
{
	SkvField key;
	uint64 *tids;
	uint32 count;
	uint32 hash;
	char status;
} Word;

#define SH_PREFIX words
#define SH_ELEMENT_TYPE Word
#define SH_KEY_TYPE SkvField
#define SH_KEY key
#define SH_HASH_KEY(table, key) hash_bytes((key).data, (int) (key).len)
#define SH_EQUAL(table, a, b) skv_same_field(a, b)
#define SH_STORE_HASH
#define SH_GET_HASH(table, word) (word)->hash
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

#define ST_SORT sort_tids
#define ST_ELEMENT_TYPE uint64
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

struct SkvSearchLoader
{
	SkvSearch *search;
	MemoryContext context;
	MemoryContext scratch; /* of the words, and then of the entries that await their put */
	size_t memory;
	words_hash *words;
	SkvSort *sort;

	SkvEntry *entries;
	int count;
	int capacity;
	int group; /* the first entry of the last word and stretch */
	bool interleaved;
};

/* An entry of a run, which shares its word with the others. */
typedef struct RunEntry
{
	SkvField fields[SKV_SEARCH_KEY_FIELDS];
	uint8 tid[SKV_TID_SIZE];
} RunEntry;

SkvSearchLoader *
skv_search_loader_begin(SkvSearch *search)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv search load", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	SkvSearchLoader *loader = palloc0(sizeof(SkvSearchLoader));
	int share = search->layout->has_words ? maintenance_work_mem / 2 : maintenance_work_mem;

	loader->search = search;
	loader->context = context;
	loader->scratch = AllocSetContextCreate(context, "securekv words", ALLOCSET_DEFAULT_MINSIZE,
											ALLOCSET_DEFAULT_INITSIZE, (Size) 128 * 1024);
	loader->memory = Min((size_t) share * 1024, MaxAllocSize / 4);
	loader->words = words_create(loader->scratch, 256, NULL);
	loader->sort = skv_sort_begin(&search->tree, share);
	MemoryContextSwitchTo(caller);
	return loader;
}

static void
sort_runs_of(SkvSearchLoader *loader, Word *word)
{
	uint8 lows[RUN_TIDS * LOW_SIZE];
	uint8 tid[SKV_TID_SIZE];
	uint32 next = 0;

	sort_tids(word->tids, word->count);
	while (next < word->count)
	{
		uint64 first = word->tids[next++];
		SkvField fields[] = {word->key, skv_tid_field(first, tid), {lows, 0}};
		uint8 *end = lows;

		while (next < word->count && STRETCH_OF(word->tids[next]) == STRETCH_OF(first) &&
			   end < lows + sizeof(lows))
			end = skv_put_ordered(end, word->tids[next++], LOW_SIZE);
		fields[2].len = end - lows;
		skv_sort_add(loader->sort, &(SkvEntry){fields, lengthof(fields)});
	}
}

static void
sort_words(SkvSearchLoader *loader)
{
	words_iterator iterator;
	Word *word;

	words_start_iterate(loader->words, &iterator);
	while ((word = words_iterate(loader->words, &iterator)) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		sort_runs_of(loader, word);
	}
	MemoryContextReset(loader->scratch);
	loader->words = words_create(loader->scratch, 256, NULL);
}

static void
add_word(SkvSearchLoader *loader, SkvField key, uint64 tid)
{
	bool found;
	Word *word = words_insert(loader->words, key, &found);

	if (!found)
	{
		word->key.data = memcpy(MemoryContextAlloc(loader->scratch, key.len), key.data, key.len);
		word->tids = MemoryContextAlloc(loader->scratch, sizeof(uint64));
		word->count = 0;
	}
	else if ((word->count & (word->count - 1)) == 0)
		word->tids = repalloc(word->tids, (size_t) 2 * word->count * sizeof(uint64));
	word->tids[word->count++] = tid;
}

void
skv_search_loader_add(SkvSearchLoader *loader, SkvRowKeys row, uint64 tid, const SkvEntry *anchor)
{
	uint8 bytes[SKV_TID_SIZE];
	SkvField fields[] = {{NULL, 0}, skv_tid_field(tid, bytes)};
	bool has_words = loader->search->layout->has_words;

	for (int i = 0; i < row.count; i++)
	{
		fields[0] = row.keys[i];
		if (has_words)
			add_word(loader, row.keys[i], tid);
		else
			skv_sort_add(loader->sort, &(SkvEntry){fields, lengthof(fields)});
	}
	if (anchor != NULL)
		skv_sort_add(loader->sort, anchor);
	if (has_words && MemoryContextMemAllocated(loader->scratch, false) > loader->memory)
		sort_words(loader);
}

static void
close_group(SkvSearchLoader *loader)
{
	if (loader->interleaved)
		skv_sort_entries(&loader->search->tree, loader->entries + loader->group,
						 loader->count - loader->group);
	loader->group = loader->count;
	loader->interleaved = false;
}

static void
put_entries(SkvSearchLoader *loader, const SkvEntry *entries, int count)
{
	skv_tree_put(&loader->search->tree, entries, count,
				 SKV_PUT_PACKED | SKV_PUT_DENSE | SKV_PUT_NO_CONFLICT);
	MemoryContextReset(loader->scratch);
	loader->count = loader->group = 0;
}

/* Starts a group with a run, unless that belongs to the last. */
static void
place_run(SkvSearchLoader *loader, const SkvEntry *run, uint64 first)
{
	if (loader->count > loader->group)
	{
		const SkvField *last = loader->entries[loader->count - 1].fields;
		uint64 last_tid = skv_tid_number(last[1].data);

		if (STRETCH_OF(last_tid) == STRETCH_OF(first) &&
			skv_keys_compare(loader->search, last[0], run->fields[0]) == 0)
		{
			loader->interleaved |= first < last_tid;
			return;
		}
	}
	close_group(loader);
	if (loader->count >= BATCH_ENTRIES ||
		MemoryContextMemAllocated(loader->scratch, false) > loader->memory)
		put_entries(loader, loader->entries, loader->count);
}

static void
expand_run(SkvSearchLoader *loader, const SkvEntry *run)
{
	uint64 first = skv_tid_number(run->fields[1].data);
	bool is_anchor = run->fields[0].data[0] == SKV_TAG_ANCHOR;
	int more = is_anchor ? 0 : (int) (run->fields[2].len / LOW_SIZE);
	RunEntry *made;
	SkvEntry copy;

	place_run(loader, run, first);
	if (loader->count + more >= loader->capacity)
	{
		loader->capacity *= 2;
		loader->entries = repalloc(loader->entries, loader->capacity * sizeof(SkvEntry));
	}
	copy = skv_entry_copy(&(SkvEntry){run->fields, SKV_SEARCH_KEY_FIELDS + is_anchor});
	loader->entries[loader->count++] = copy;

	made = more > 0 ? palloc(more * sizeof(RunEntry)) : NULL;
	for (int i = 0; i < more; i++)
	{
		uint64 low = skv_get_ordered(run->fields[2].data + (size_t) i * LOW_SIZE, LOW_SIZE);

		made[i].fields[0] = copy.fields[0];
		made[i].fields[1] = skv_tid_field(STRETCH_OF(first) << (8 * LOW_SIZE) | low, made[i].tid);
		loader->entries[loader->count++] = (SkvEntry){made[i].fields, SKV_SEARCH_KEY_FIELDS};
	}
}

void
skv_search_loader_finish(SkvSearchLoader *loader)
{
	MemoryContext caller = MemoryContextSwitchTo(loader->context);
	const SkvEntry *sorted;
	int count;

	sort_words(loader);
	loader->capacity = BATCH_ENTRIES;
	loader->entries = palloc(loader->capacity * sizeof(SkvEntry));
	while ((count = skv_sort_next(loader->sort, &sorted)) > 0)
	{
		MemoryContextSwitchTo(loader->scratch);
		if (!loader->search->layout->has_words)
			put_entries(loader, sorted, count);
		else
			for (int i = 0; i < count; i++)
				expand_run(loader, &sorted[i]);
		MemoryContextSwitchTo(loader->context);
	}
	close_group(loader);
	put_entries(loader, loader->entries, loader->count);
	skv_sort_end(loader->sort);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(loader->context);
}
