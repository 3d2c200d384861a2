/*
 * walk.c
 *		Walking, both ways, over the entries that satisfy a scan's keys.
 *
 * Entries are read in batches, short at first since most scans want one.  The
 * cursor is then ahead of the walk; to turn round or go back to a mark, we seek
 * an entry's key, which its TID makes distinct.  No buffer is held.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/rel.h"

#include "compat.h"
#include "index/skip.h"
#include "index/storage.h"
#include "index/walk.h"
#include "tree/dead.h"

/* Enough to find a unique key's entry, and see that it is the last. */
#define FIRST_BATCH 2
#define BATCH_GROWTH 4

/* How many entries in a row must fail before a descent is worth trying to skip more. */
#define MISSES_BEFORE_SKIP 16

typedef enum Where
{
	AT_START, /* before the first entry of whichever direction comes */
	IN_BATCH,
	AT_KEY
} Where;

typedef struct Mark
{
	Where where;
	int at;		  /* for IN_BATCH */
	SkvEntry key; /* for AT_KEY */
	SkvRangeChoice range;
} Mark;

struct SkvWalk
{
	SkvIndex *index;
	IndexScanDesc scan;
	SkvIndexRanges *ranges;
	SkvSpot low; /* the ends of whichever range is chosen */
	SkvSpot high;
	bool keys_read;
	bool satisfiable;
	SkvCursor *cursor; /* NULL until the first step, when the snapshot is known */

	Where where;
	SkvEntry key;		/* for AT_KEY */
	bool key_is_next;	/* the next step may return that entry itself */
	ScanDirection read; /* the direction in which the batch was read */
	bool range_ended;	/* in that direction, with the batch */
	int limit;			/* on the next batch */
	Mark mark;
	SkvWalkBatch batch;
};

static bool
is_before_range(void *arg, const SkvField *key)
{
	return skv_ranges_before(arg, key);
}

static bool
is_not_after_range(void *arg, const SkvField *key)
{
	return !skv_ranges_after(arg, key);
}

SkvWalk *
skv_walk_begin(SkvIndex *index, IndexScanDesc scan)
{
	SkvWalk *walk = palloc(sizeof(SkvWalk));

	memset(walk, 0, offsetof(SkvWalk, batch) + offsetof(SkvWalkBatch, entries));
	walk->index = index;
	walk->scan = scan;
	walk->ranges = skv_ranges_create(index);
	walk->low = (SkvSpot){.tree = &index->tree, .before = is_before_range, .arg = walk->ranges};
	walk->high = (SkvSpot){.tree = &index->tree, .before = is_not_after_range, .arg = walk->ranges};
	return walk;
}

void
skv_walk_restart(SkvWalk *walk)
{
	walk->keys_read = false;
	walk->where = AT_START;
	walk->mark.where = AT_START;
}

static void
replace_key(SkvEntry *kept, const SkvEntry *key)
{
	if (kept->fields != NULL)
		pfree(kept->fields);
	*kept = skv_entry_copy(key);
}

static void
copy_key_of(SkvWalk *walk, int at, SkvEntry *kept)
{
	SkvField fields[SKV_INDEX_MAX_FIELDS];
	SkvEntry key = {fields, walk->index->tree.nkeys};

	skv_ref_fields(walk->batch.entries[at], key.nfields, fields);
	replace_key(kept, &key);
}

/* Must precede any move of the cursor, which may free the batch's entries. */
static void
leave_batch(SkvWalk *walk)
{
	if (walk->mark.where == IN_BATCH)
	{
		copy_key_of(walk, walk->mark.at, &walk->mark.key);
		walk->mark.where = AT_KEY;
	}
}

static void
stand_at_current_key(SkvWalk *walk, bool key_is_next)
{
	copy_key_of(walk, walk->batch.at, &walk->key);
	leave_batch(walk);
	walk->where = AT_KEY;
	walk->key_is_next = key_is_next;
}

static void
seek_range(SkvWalk *walk, ScanDirection direction)
{
	skv_count_index_search(walk->scan);
	skv_cursor_seek(walk->cursor, ScanDirectionIsForward(direction) ? &walk->low : &walk->high);
	walk->range_ended = false;
	walk->limit = FIRST_BATCH;
}

static void
seek_key(SkvWalk *walk, ScanDirection direction)
{
	skv_cursor_seek_key(walk->cursor, walk->key.fields, walk->key.nfields,
						ScanDirectionIsForward(direction) != walk->key_is_next);
	walk->range_ended = false;
	walk->limit = FIRST_BATCH * BATCH_GROWTH;
}

/* False if there is nothing to read. */
static bool
start(SkvWalk *walk, ScanDirection direction)
{
	IndexScanDesc scan = walk->scan;

	if (!walk->keys_read)
		walk->satisfiable = skv_ranges_set(walk->ranges, scan->keyData, scan->numberOfKeys);
	walk->keys_read = true;
	if (!walk->satisfiable)
		return false;

	if (walk->cursor == NULL)
	{
		/* A cursor reads an empty file as an empty tree, but only an unlogged one may be that. */
		(void) skv_index_has_tree(walk->index);
		walk->cursor = skv_cursor_begin(&walk->index->tree, scan->xs_snapshot);
		skv_cursor_confine(walk->cursor, &walk->low, &walk->high);
	}
	skv_ranges_first(walk->ranges, direction);
	seek_range(walk, direction);
	return true;
}

/* The entry that comes `number`th in the direction of reading. */
static inline SkvRef
nth_of_run(const SkvWalk *walk, const SkvRef *run, int count, int number)
{
	return run[ScanDirectionIsForward(walk->read) ? number : count - 1 - number];
}

static bool
is_past_range(const SkvWalk *walk, SkvRef entry)
{
	SkvField key[INDEX_MAX_KEYS];

	skv_ref_fields(entry, walk->index->nkeycolumns, key);
	return ScanDirectionIsForward(walk->read) ? skv_ranges_after(walk->ranges, key)
											  : skv_ranges_before(walk->ranges, key);
}

/* How many entries of a run are read before the range ends. */
static int
count_in_range(const SkvWalk *walk, const SkvRef *run, int count)
{
	int low = 0;
	int high = count - 1;

	if (!is_past_range(walk, nth_of_run(walk, run, count, high)))
		return count;
	while (low < high)
	{
		int middle = (low + high) / 2;

		if (is_past_range(walk, nth_of_run(walk, run, count, middle)))
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

static void
take_run(SkvWalk *walk, const SkvRef *run, int count)
{
	SkvWalkBatch *batch = &walk->batch;
	int within = count_in_range(walk, run, count);
	int first = ScanDirectionIsForward(walk->read) ? 0 : count - within;

	walk->range_ended = within < count;
	for (int i = first; i < first + within; i++)
	{
		if (skv_known_dead(run[i]) || !skv_ranges_accept(walk->ranges, run[i]))
			continue;
		batch->entries[batch->count] = run[i];
		batch->tids[batch->count++] =
			skv_index_field_tid(skv_ref_field(run[i], walk->index->nkeycolumns));
	}
}

static bool
skip_ahead(SkvWalk *walk, const SkvRef *run, int count)
{
	if (!skv_skip_ahead(walk->index, walk->ranges, walk->cursor, walk->read, run, count))
		return false;
	skv_count_index_skip(walk->scan);
	walk->limit = FIRST_BATCH * BATCH_GROWTH;
	return true;
}

/* Reads on from the cursor until some entry matches; false if none does. */
static bool
read_batch(SkvWalk *walk, ScanDirection direction)
{
	SkvWalkBatch *batch = &walk->batch;
	int misses = 0;

	walk->read = direction;
	batch->serial++;
	batch->count = 0;
	while (batch->count == 0)
	{
		const SkvRef *run;
		int count;

		CHECK_FOR_INTERRUPTS();
		if (walk->range_ended)
		{
			if (!skv_ranges_next(walk->ranges, direction))
				return false;
			seek_range(walk, direction);
		}
		count = skv_cursor_step_run(walk->cursor, direction, walk->limit, &run);
		if (count == 0)
			return false;
		walk->limit = Min(walk->limit * BATCH_GROWTH, SKV_WALK_BATCH);
		take_run(walk, run, count);
		misses = Min(misses + count, MISSES_BEFORE_SKIP);
		if (walk->range_ended ||
			(batch->count == 0 && misses == MISSES_BEFORE_SKIP && skip_ahead(walk, run, count)))
			misses = 0;
	}
	batch->at = ScanDirectionIsForward(direction) ? 0 : batch->count - 1;
	return true;
}

SkvWalkBatch *
skv_walk_step(SkvWalk *walk, ScanDirection direction)
{
	SkvWalkBatch *batch = &walk->batch;

	if (walk->where == IN_BATCH)
	{
		int next = batch->at + (ScanDirectionIsForward(direction) ? 1 : -1);

		if (next >= 0 && next < batch->count)
		{
			batch->at = next;
			return batch;
		}
		if (direction != walk->read)
			stand_at_current_key(walk, false);
		leave_batch(walk);
	}

	if (walk->where == AT_KEY)
		seek_key(walk, direction);
	else if (walk->where == AT_START && !start(walk, direction))
		return NULL;
	walk->where = read_batch(walk, direction) ? IN_BATCH : AT_START;
	return walk->where == IN_BATCH ? batch : NULL;
}

void
skv_walk_note_dead(SkvWalk *walk)
{
	if (walk->where == IN_BATCH)
		skv_note_dead(walk->batch.entries[walk->batch.at]);
}

bool
skv_walk_batch_is_current(SkvWalk *walk)
{
	return skv_cursor_leaf_is_current(walk->cursor);
}

void
skv_walk_read_again(SkvWalk *walk)
{
	stand_at_current_key(walk, true);
}

void
skv_walk_mark(SkvWalk *walk)
{
	Mark *mark = &walk->mark;

	mark->where = walk->where;
	mark->at = walk->batch.at;
	mark->range = *skv_ranges_choice(walk->ranges);
	if (walk->where == AT_KEY)
		replace_key(&mark->key, &walk->key);
}

void
skv_walk_restore(SkvWalk *walk)
{
	Mark *mark = &walk->mark;

	walk->where = mark->where;
	if (mark->where == IN_BATCH)
		walk->batch.at = mark->at;
	else if (mark->where == AT_KEY)
	{
		replace_key(&walk->key, &mark->key);
		walk->key_is_next = false;
		*skv_ranges_choice(walk->ranges) = mark->range;
	}
}

void
skv_walk_end(SkvWalk *walk)
{
	if (walk->cursor != NULL)
		skv_cursor_end(walk->cursor);
}
