/*
 * sort.c
 *		Sorting entries in bounded memory.
 *
 * The server's own sorts would spill plaintext.  Here entries gather in memory
 * and are sorted there; when memory is full they go to a sealed file as a run.
 * A run that starts where the last one ended continues it, so ordered input is
 * never merged.  Each pass of the merge writes a new file with fewer runs,
 * until all can be read at once.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "tree/sort.h"
#include "tree/sort_file.h"

#define MIN_MEMORY (64 * 1024)
#define BATCH_MEMORY (1024 * 1024)
#define SLAB_SIZE (16 * 1024)

/* An opened block takes more than its raw size. */
#define READER_MEMORY (4 * SKV_SORT_BLOCK_SIZE)
#define MIN_FAN_IN 4
#define MAX_FAN_IN 512

/* Copies of entries, freed all at once. */
typedef struct Pile
{
	MemoryContext context; /* of the fields and their bytes */
	char *next;
	size_t room;
	size_t memory;

	SkvEntry *entries;
	size_t count;
	size_t capacity;
} Pile;

/* Stands at one entry of a run. */
typedef struct Reader
{
	SkvSortRun rest;
	SkvRef ref;
	SkvField key[SKV_MAX_KEY_FIELDS];
} Reader;

struct SkvSort
{
	MemoryContext context;
	SkvTree tree;
	size_t memory;
	bool reading;

	Pile pile;		 /* the input, or the current batch of a merge */
	size_t returned; /* entries of the pile, if nothing was spilled */

	SkvSortFile *file;
	SkvSortRun *runs;
	int nruns;
	SkvEntry last_key; /* of the last run */

	Reader *readers;
	Reader **heap; /* the readers that have an entry, least first */
	int nheap;
	SkvField *fields; /* of the entry being merged */
};

static inline int
compare_keys(const SkvTree *tree, const SkvField *a, const SkvField *b)
{
	int order = skv_compare_quickly(tree, a[0], b[0]);

	return order != 0 ? order : tree->compare(tree->compare_arg, a, b, tree->nkeys);
}

/* This quicksort first looks whether its input is in order already. */
#define ST_SORT sort_entries
#define ST_ELEMENT_TYPE SkvEntry
#define ST_COMPARE_ARG_TYPE const SkvTree
#define ST_COMPARE(a, b, tree) compare_keys(tree, (a)->fields, (b)->fields)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Most comparisons of these need not follow the pointers, which would miss the CPU's cache. */
typedef struct Abbreviated
{
	uint64 key;
	SkvEntry entry;
} Abbreviated;

static inline int
compare_abbreviated(const Abbreviated *a, const Abbreviated *b, const SkvTree *tree)
{
	if (a->key != b->key)
		return a->key < b->key ? -1 : 1;
	return compare_keys(tree, a->entry.fields, b->entry.fields);
}

#define ST_SORT sort_abbreviated
#define ST_ELEMENT_TYPE Abbreviated
#define ST_COMPARE_ARG_TYPE const SkvTree
#define ST_COMPARE(a, b, tree) compare_abbreviated(a, b, tree)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static void
sort_pile(Pile *pile, const SkvTree *tree)
{
	Abbreviated *items;

	if (tree->abbreviate == NULL)
	{
		sort_entries(pile->entries, pile->count, tree);
		return;
	}
	items = MemoryContextAllocHuge(pile->context, pile->count * sizeof(Abbreviated));
	for (size_t i = 0; i < pile->count; i++)
		items[i] = (Abbreviated){tree->abbreviate(tree->compare_arg, pile->entries[i].fields),
								 pile->entries[i]};
	sort_abbreviated(items, pile->count, tree);
	for (size_t i = 0; i < pile->count; i++)
		pile->entries[i] = items[i].entry;
	pfree(items);
}

void
skv_sort_entries(const SkvTree *tree, SkvEntry *entries, int count)
{
	sort_entries(entries, count, tree);
}

static size_t
copy_size(const SkvEntry *entry)
{
	size_t size = entry->nfields * sizeof(SkvField);

	for (int i = 0; i < entry->nfields; i++)
		size += entry->fields[i].data ? entry->fields[i].len : 0;
	return MAXALIGN(size);
}

static void
pile_add(Pile *pile, const SkvEntry *entry)
{
	size_t size = copy_size(entry);
	SkvField *fields;
	uint8 *bytes;

	if (pile->count == pile->capacity)
	{
		pile->capacity *= 2;
		pile->entries = repalloc_huge(pile->entries, pile->capacity * sizeof(SkvEntry));
	}
	if (size > pile->room)
	{
		pile->memory += pile->room;
		pile->room = Max(size, (size_t) SLAB_SIZE);
		pile->next = MemoryContextAlloc(pile->context, pile->room);
	}
	fields = (SkvField *) pile->next;
	pile->next += size;
	pile->room -= size;

	/* The array of entries may be half empty. */
	pile->memory += size + 2 * sizeof(SkvEntry) + sizeof(Abbreviated);

	bytes = (uint8 *) (fields + entry->nfields);
	for (int i = 0; i < entry->nfields; i++)
	{
		SkvField field = entry->fields[i];

		fields[i] = field.data ? skv_bytes(memcpy(bytes, field.data, field.len), field.len)
							   : skv_bytes(NULL, 0);
		bytes += fields[i].len;
	}
	pile->entries[pile->count++] = (SkvEntry){fields, entry->nfields};
}

static void
pile_clear(Pile *pile)
{
	MemoryContextReset(pile->context);
	pile->room = 0;
	pile->memory = 0;
	pile->count = 0;
}

SkvSort *
skv_sort_begin(const SkvTree *tree, int memory_kb)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv sort", ALLOCSET_DEFAULT_SIZES);
	SkvSort *sort = MemoryContextAllocZero(context, sizeof(SkvSort));

	sort->context = context;
	sort->tree = *tree;
	sort->memory = Max((size_t) memory_kb * 1024, (size_t) MIN_MEMORY);
	sort->pile.context =
		AllocSetContextCreate(context, "securekv sort entries", ALLOCSET_SMALL_SIZES);
	sort->pile.capacity = 256;
	sort->pile.entries = MemoryContextAlloc(context, sort->pile.capacity * sizeof(SkvEntry));
	return sort;
}

/* Sorts the pile, which is not empty, and moves it to the file. */
static void
spill(SkvSort *sort)
{
	Pile *pile = &sort->pile;
	SkvEntry last_key;
	MemoryContext caller;
	bool continues;

	sort_pile(pile, &sort->tree);
	continues = sort->nruns > 0 &&
				compare_keys(&sort->tree, sort->last_key.fields, pile->entries[0].fields) <= 0;

	caller = MemoryContextSwitchTo(sort->context);
	if (sort->file == NULL)
	{
		sort->file = skv_sort_file_create(sort->context);
		sort->runs = palloc(sizeof(SkvSortRun));
	}
	else
		pfree(sort->last_key.fields);
	if (!continues)
	{
		sort->runs = repalloc(sort->runs, (sort->nruns + 1) * sizeof(SkvSortRun));
		sort->runs[sort->nruns++] = skv_sort_file_start_run(sort->file);
	}
	skv_sort_file_write(sort->file, &sort->runs[sort->nruns - 1], pile->entries, pile->count);
	last_key = (SkvEntry){pile->entries[pile->count - 1].fields, sort->tree.nkeys};
	sort->last_key = skv_entry_copy(&last_key);
	MemoryContextSwitchTo(caller);
	pile_clear(pile);
}

void
skv_sort_add(SkvSort *sort, const SkvEntry *entry)
{
	Assert(!sort->reading && entry->nfields >= sort->tree.nkeys);
	if (sort->pile.memory >= sort->memory)
		spill(sort);
	pile_add(&sort->pile, entry);
}

/* Moves a reader to its run's next entry; false at the end. */
static bool
advance(SkvSort *sort, Reader *reader)
{
	if (reader->ref.pack == NULL || ++reader->ref.row == skv_pack_count(reader->ref.pack))
	{
		if (reader->ref.pack)
			skv_pack_free(reader->ref.pack);
		reader->ref = (SkvRef){skv_sort_file_read(sort->file, &reader->rest), 0};
		if (reader->ref.pack == NULL)
			return false;
	}
	skv_ref_fields(reader->ref, sort->tree.nkeys, reader->key);
	return true;
}

static void
sift_down(SkvSort *sort, int place)
{
	Reader **heap = sort->heap;
	Reader *sinking = heap[place];

	for (int child = 2 * place + 1; child < sort->nheap; child = 2 * place + 1)
	{
		if (child + 1 < sort->nheap &&
			compare_keys(&sort->tree, heap[child + 1]->key, heap[child]->key) < 0)
			child++;
		if (compare_keys(&sort->tree, sinking->key, heap[child]->key) <= 0)
			break;
		heap[place] = heap[child];
		place = child;
	}
	heap[place] = sinking;
}

static void
start_merge(SkvSort *sort, const SkvSortRun *runs, int nruns)
{
	sort->nheap = 0;
	for (int i = 0; i < nruns; i++)
	{
		Reader *reader = &sort->readers[i];

		reader->rest = runs[i];
		reader->ref.pack = NULL;
		if (advance(sort, reader))
			sort->heap[sort->nheap++] = reader;
	}
	for (int place = sort->nheap / 2 - 1; place >= 0; place--)
		sift_down(sort, place);
}

/* Replaces the pile with the merge's next batch; false if there is none. */
static bool
merge_batch(SkvSort *sort)
{
	pile_clear(&sort->pile);
	while (sort->nheap > 0 && sort->pile.memory < (size_t) BATCH_MEMORY)
	{
		Reader *least = sort->heap[0];
		SkvEntry entry = {sort->fields, skv_ref_nfields(least->ref)};

		skv_ref_fields(least->ref, entry.nfields, entry.fields);
		pile_add(&sort->pile, &entry);
		if (!advance(sort, least))
			sort->heap[0] = sort->heap[--sort->nheap];
		sift_down(sort, 0);
	}
	return sort->pile.count > 0;
}

/* Merges each `fan_in` runs into one run of a new file. */
static void
merge_pass(SkvSort *sort, int fan_in)
{
	SkvSortFile *output = skv_sort_file_create(sort->context);
	int nmerged = 0;

	for (int first = 0; first < sort->nruns; first += fan_in)
	{
		SkvSortRun run = skv_sort_file_start_run(output);

		start_merge(sort, sort->runs + first, Min(fan_in, sort->nruns - first));
		while (merge_batch(sort))
			skv_sort_file_write(output, &run, sort->pile.entries, sort->pile.count);
		sort->runs[nmerged++] = run;
	}
	skv_sort_file_close(sort->file);
	sort->file = output;
	sort->nruns = nmerged;
}

static void
end_input(SkvSort *sort)
{
	int fan_in = (int) Min(Max(sort->memory / (size_t) READER_MEMORY, MIN_FAN_IN), MAX_FAN_IN);

	sort->reading = true;
	if (sort->file == NULL)
	{
		sort_pile(&sort->pile, &sort->tree);
		return;
	}
	spill(sort);
	sort->readers = MemoryContextAlloc(sort->context, fan_in * sizeof(Reader));
	sort->heap = MemoryContextAlloc(sort->context, fan_in * sizeof(Reader *));
	sort->fields = MemoryContextAlloc(sort->context, SKV_MAX_FIELDS * sizeof(SkvField));
	while (sort->nruns > fan_in)
		merge_pass(sort, fan_in);
	start_merge(sort, sort->runs, sort->nruns);
}

int
skv_sort_next(SkvSort *sort, const SkvEntry **entries)
{
	Pile *pile = &sort->pile;
	size_t first = sort->returned;

	CHECK_FOR_INTERRUPTS();
	if (!sort->reading)
		end_input(sort);
	if (sort->file)
	{
		merge_batch(sort);
		*entries = pile->entries;
		return (int) pile->count;
	}
	for (size_t size = 0; sort->returned < pile->count && size < (size_t) BATCH_MEMORY;)
		size += copy_size(&pile->entries[sort->returned++]);
	*entries = pile->entries + first;
	return (int) (sort->returned - first);
}

void
skv_sort_end(SkvSort *sort)
{
	if (sort->file)
		skv_sort_file_close(sort->file);
	MemoryContextDelete(sort->context);
}
