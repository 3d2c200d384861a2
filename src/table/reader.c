/*
 * reader.c
 *		Joining the row tree's entries to their version tuples.
 *
 * Entries come from the cursor a pack at a time.  Neighbours whose versions
 * share a heap page are judged under one lock of it, as heap judges a page.
 * A page needs no visit if the leaf's mark and the visibility map together give
 * the verdict.
 *
 * A table that fits one leaf is returned in TID order, since that opens no pack
 * twice either, and makes small tables read exactly as heap's do.  But a leaf
 * of placeholders may stand for more packs than stay open.
 */
#include "postgres.h"

#include <limits.h>

#include "access/heapam.h"
#include "access/visibilitymap.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/predicate.h"
#include "storage/procarray.h"
#include "tcop/pquery.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "compat.h"
#include "table/fetch.h"
#include "table/placeholder.h"
#include "table/reader.h"
#include "tree/cache.h"
#include "tree/dead.h"

/* The most entries that are judged at once. */
#define WINDOW 128

/* A full scan visits a heap page for this many rows anyway: that costs little, and shows damage. */
#define LONG_RUN 8

struct SkvRowReader
{
	SkvCompanion *companion;
	Snapshot snapshot;
	SkvReadKind kind;
	MemoryContext context;
	bool scrolls;
	bool notes_dead;   /* and passes over what has been noted */
	SkvCursor *cursor; /* NULL while there is nothing at hand */
	const SkvSpot *low;
	const SkvSpot *high;
	bool started;
	ScanDirection ended; /* the way in which there is nothing more, if the last call found that */

	/* The entries at hand, of which those from `first` to before `end` are within the limits. */
	SkvLeafFacts leaf;
	const SkvRef *run;
	int count;
	int first;
	int end;
	int at;
	ScanDirection fetched; /* the way that the cursor went to get them */
	SkvRef *whole;		   /* the run, if it is the whole table; its leaf is then pinned */

	/* The verdicts on the run's entries from `judged` on. */
	int judged;
	int njudged;
	bool visible[WINDOW];
	SkvVersion *versions;
	int max_versions;
	Buffer map; /* of the visibility map's page that was read last */
};

SkvRowReader *
skv_reader_begin(SkvCompanion *companion, Snapshot snapshot, SkvReadKind kind)
{
	SkvRowReader *reader = palloc0(sizeof(SkvRowReader));

	reader->companion = companion;
	reader->snapshot = snapshot;
	reader->kind = kind;
	reader->context = CurrentMemoryContext;
	reader->scrolls = IsMVCCSnapshot(snapshot) && ActivePortal != NULL &&
					  (ActivePortal->cursorOptions & CURSOR_OPT_SCROLL) != 0;
	reader->notes_dead =
		kind == SKV_READ_RANGE && IsMVCCSnapshot(snapshot) && !skv_snapshots_expire();
	return reader;
}

static void
open_cursor(SkvRowReader *reader)
{
	MemoryContext caller = MemoryContextSwitchTo(reader->context);

	reader->cursor = skv_cursor_begin(&reader->companion->trees[SKV_ROWS],
									  reader->kind == SKV_READ_RANGE ? reader->snapshot : NULL);
	if (reader->kind == SKV_READ_TABLE)
		skv_cursor_read_once(reader->cursor);
	if (reader->notes_dead)
		skv_cursor_confine(reader->cursor, reader->low, reader->high);
	reader->max_versions = 8;
	reader->versions = palloc(reader->max_versions * sizeof(SkvVersion));
	MemoryContextSwitchTo(caller);
}

static void
let_go(SkvRowReader *reader)
{
	if (reader->whole != NULL)
	{
		pfree(reader->whole);
		skv_node_unpin(reader->leaf.node);
	}
	if (reader->cursor != NULL)
	{
		skv_cursor_end(reader->cursor);
		pfree(reader->versions);
	}
	if (BufferIsValid(reader->map))
		ReleaseBuffer(reader->map);
	reader->map = InvalidBuffer;
	reader->whole = NULL;
	reader->cursor = NULL;
	reader->count = reader->first = reader->end = 0;
}

void
skv_reader_restart(SkvRowReader *reader, const SkvSpot *low, const SkvSpot *high)
{
	reader->low = low;
	reader->high = high;
	skv_reader_rewind(reader);
}

/*
 * This is also done at the end of a scan, as a statement may keep hundreds of
 * those open.  But a scroll cursor must find its rows in the same order again,
 * even if the table has outgrown one leaf by then.
 */
void
skv_reader_rewind(SkvRowReader *reader)
{
	if (reader->whole == NULL || !reader->scrolls)
		let_go(reader);
	reader->started = false;
	reader->ended = NoMovementScanDirection;
	reader->njudged = 0;
}

void
skv_reader_end(SkvRowReader *reader)
{
	let_go(reader);
	pfree(reader);
}

static int
compare_tids(const void *a, const void *b, void *arg)
{
	ItemPointerData left;
	ItemPointerData right;

	skv_row_tid(*(const SkvRef *) a, *(const int *) arg, &left);
	skv_row_tid(*(const SkvRef *) b, *(const int *) arg, &right);
	return ItemPointerCompare(&left, &right);
}

/* Takes the rest of the only leaf along with its first run. */
static void
take_whole(SkvRowReader *reader, ScanDirection direction)
{
	const SkvRef *run = reader->run;
	int count = reader->count;

	reader->whole = MemoryContextAlloc(reader->context, count * sizeof(SkvRef));
	skv_node_pin(reader->leaf.node);
	for (reader->count = 0; count > 0;
		 count = skv_cursor_step_run(reader->cursor, direction, INT_MAX, &run))
	{
		reader->whole = repalloc(reader->whole, (reader->count + count) * sizeof(SkvRef));
		memcpy(reader->whole + reader->count, run, count * sizeof(SkvRef));
		reader->count += count;
	}
	qsort_arg(reader->whole, reader->count, sizeof(SkvRef), compare_tids,
			  &reader->companion->layout->nkeys);
	reader->run = reader->whole;
}

/* How many of the run's entries lie before a limit; most often all or none do. */
static int
count_before(const SkvRowReader *reader, const SkvSpot *limit, bool expect_all)
{
	const SkvRef *outermost = &reader->run[expect_all ? reader->count - 1 : 0];

	if (limit == NULL || (skv_refs_before(limit, outermost, 1) == 1) == expect_all)
		return expect_all ? reader->count : 0;
	return skv_refs_before(limit, reader->run, reader->count);
}

static bool
fetch_run(SkvRowReader *reader, ScanDirection direction)
{
	bool forward = ScanDirectionIsForward(direction);
	bool is_first = reader->cursor == NULL;

	if (is_first)
	{
		open_cursor(reader);
		skv_cursor_seek(reader->cursor, forward ? reader->low : reader->high);
	}
	else if (direction != reader->fetched && reader->count > 1)
		skv_cursor_step_run(reader->cursor, direction, reader->count - 1, &reader->run);

	reader->count = skv_cursor_step_run(reader->cursor, direction, INT_MAX, &reader->run);
	reader->leaf = *skv_cursor_leaf(reader->cursor);
	reader->fetched = direction;
	reader->first = reader->end = reader->njudged = 0;
	if (reader->count == 0)
		return false;

	if (is_first && reader->kind == SKV_READ_TABLE && reader->leaf.alone && reader->low == NULL &&
		reader->high == NULL && reader->companion->layout->remote_packs <= SKV_OPEN_REMOTE_PACKS)
		take_whole(reader, direction);
	reader->first = count_before(reader, reader->low, false);
	reader->end = count_before(reader, reader->high, true);
	reader->at = forward ? reader->first - 1 : reader->end;
	return true;
}

/*
 * A leaf that no writer has marked holds only live rows.  Whoever deletes one
 * marks it before committing, so that was after our snapshot was taken, which
 * keeps the version tuple from being pruned.
 */
static inline bool
has_all_versions(const SkvRowReader *reader)
{
	return !reader->leaf.unpurged && IsMVCCSnapshot(reader->snapshot) && !skv_snapshots_expire();
}

/* Judges entry `number` of the window, whose version tuple is gone. */
static void
judge_missing(const SkvRowReader *reader, int number)
{
	if (has_all_versions(reader))
		skv_version_damaged(reader->companion->table, &reader->versions[number].tid,
							"Its row is live, but it is missing.");
	if (reader->notes_dead)
		skv_note_dead(reader->run[reader->judged + number]);
}

/* A version that is known to be on a page where all are visible need not be read (T1). */
static bool
judge_by_map(SkvRowReader *reader, BlockNumber block)
{
	int nkeys = reader->companion->layout->nkeys;

	if ((reader->kind == SKV_READ_TABLE && reader->njudged >= LONG_RUN) ||
		!has_all_versions(reader) || IsolationIsSerializable() ||
		!VM_ALL_VISIBLE(reader->companion->table, block, &reader->map))
		return false;
	for (int i = 0; i < reader->njudged; i++)
	{
		skv_version_leave_unread(&reader->versions[i],
								 skv_row_id(reader->run[reader->judged + i], nkeys));
		reader->visible[i] = true;
	}
	return true;
}

static void
judge_entries(SkvRowReader *reader, Buffer buffer)
{
	Relation table = reader->companion->table;
	Snapshot snapshot = reader->snapshot;
	int nkeys = reader->companion->layout->nkeys;
	bool all_visible = PageIsAllVisible(BufferGetPage(buffer)) && IsMVCCSnapshot(snapshot) &&
					   !snapshot->takenDuringRecovery;
	bool serializable = CheckForSerializableConflictOutNeeded(table, snapshot);

	for (int i = 0; i < reader->njudged; i++)
	{
		SkvVersion *version = &reader->versions[i];
		HeapTupleData tuple;

		if (!skv_version_of_row(table, buffer, &version->tid,
								skv_row_id(reader->run[reader->judged + i], nkeys), &tuple))
		{
			judge_missing(reader, i);
			continue;
		}
		reader->visible[i] = all_visible || HeapTupleSatisfiesVisibility(&tuple, snapshot, buffer);
		memcpy(&version->tuple, tuple.t_data, SKV_VERSION_SIZE);
		version->unread = false;
		if (!reader->visible[i] && reader->notes_dead &&
			HeapTupleIsSurelyDead(&tuple, GlobalVisTestFor(table)))
			skv_note_dead(reader->run[reader->judged + i]);
		if (!serializable)
			continue;
		HeapCheckForSerializableConflictOut(reader->visible[i], table, &tuple, buffer, snapshot);
		if (reader->visible[i] && reader->kind == SKV_READ_RANGE)
			PredicateLockTID(table, &version->tid, snapshot, HeapTupleHeaderGetXmin(tuple.t_data));
	}
}

/* Lists the entry at hand, and those ahead of it on the same heap page, and returns that page. */
static BlockNumber
choose_window(SkvRowReader *reader, ScanDirection direction)
{
	int nkeys = reader->companion->layout->nkeys;
	ItemPointerData tids[WINDOW];
	int most = ScanDirectionIsForward(direction) ? reader->end - reader->at
												 : reader->at + 1 - reader->first;
	int count = 1;

	/* Other snapshots change with time, and a dirty one reports on the last tuple that it saw. */
	most = IsMVCCSnapshot(reader->snapshot) ? Min(most, WINDOW) : 1;
	skv_row_tid(reader->run[reader->at], nkeys, &tids[0]);
	for (; count < most; count++)
	{
		skv_row_tid(reader->run[reader->at + count * direction], nkeys, &tids[count]);
		if (ItemPointerGetBlockNumberNoCheck(&tids[count]) !=
			ItemPointerGetBlockNumberNoCheck(&tids[0]))
			break;
	}
	if (count > reader->max_versions)
	{
		reader->versions = repalloc(reader->versions, WINDOW * sizeof(SkvVersion));
		reader->max_versions = WINDOW;
	}

	reader->njudged = count;
	reader->judged = ScanDirectionIsForward(direction) ? reader->at : reader->at + 1 - count;
	for (int i = 0; i < count; i++)
	{
		reader->versions[reader->at + i * direction - reader->judged].tid = tids[i];
		reader->visible[i] = false;
	}
	return ItemPointerGetBlockNumberNoCheck(&tids[0]);
}

static void
judge_window(SkvRowReader *reader, ScanDirection direction)
{
	Relation table = reader->companion->table;
	BlockNumber block = choose_window(reader, direction);
	Buffer buffer;

	CHECK_FOR_INTERRUPTS();
	if (judge_by_map(reader, block))
		return;
	buffer = skv_version_page(table, block);
	if (!BufferIsValid(buffer))
	{
		for (int i = 0; i < reader->njudged; i++)
			judge_missing(reader, i);
		return;
	}

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	skv_test_for_old_snapshot(reader->snapshot, table, BufferGetPage(buffer));
	judge_entries(reader, buffer);
	UnlockReleaseBuffer(buffer);
}

/* Moves to the next entry within the limits. */
static inline bool
advance(SkvRowReader *reader, ScanDirection direction)
{
	for (;;)
	{
		bool forward = ScanDirectionIsForward(direction);

		reader->at += direction;
		if (reader->at >= reader->first && reader->at < reader->end)
			return true;
		if (reader->whole != NULL || (forward ? reader->end < reader->count : reader->first > 0))
			return false;
		if (!fetch_run(reader, direction))
			return false;
	}
}

bool
skv_reader_next(SkvRowReader *reader, ScanDirection direction, TupleTableSlot *slot)
{
	direction = ScanDirectionIsBackward(direction) ? BackwardScanDirection : ForwardScanDirection;
	if (unlikely(!reader->started))
		reader->at = ScanDirectionIsForward(direction) ? -1 : reader->count;
	reader->started = true;

	while (direction != reader->ended && advance(reader, direction))
	{
		const SkvRef *ref = &reader->run[reader->at];

		if (reader->notes_dead && skv_known_dead(*ref))
			continue;
		if (reader->at < reader->judged || reader->at >= reader->judged + reader->njudged)
			judge_window(reader, direction);
		if (!reader->visible[reader->at - reader->judged])
			continue;
		skv_slot_store_entry(slot, reader->companion, reader->leaf.node, *ref,
							 &reader->versions[reader->at - reader->judged]);
		skv_remember_row((SkvStoredRow){reader->leaf.node, *ref});
		reader->ended = NoMovementScanDirection;
		return true;
	}
	ExecClearTuple(slot);
	skv_reader_rewind(reader);
	reader->ended = direction;
	return false;
}
