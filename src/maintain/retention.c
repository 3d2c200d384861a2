/*
 * retention.c
 *		A pass of retention over one table.
 *
 * One scan lists the expired rows, and they are deleted by TID.  A foreign key or
 * a trigger that holds one row fails the whole DELETE, so a run of rows is halved
 * after a failure and doubled after a success.  Every row thus gets its turn, at
 * about one statement for each that is held.  Passes go up and down the table by
 * turns, since a row may be held only by one that comes after it.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/proc.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/compare.h"
#include "base/scratch.h"
#include "maintain/chore.h"
#include "maintain/expiry.h"
#include "maintain/restore.h"
#include "maintain/retention.h"
#include "maintain/tables.h"
#include "maintain/wakeup.h"
#include "table/access.h"

/* A batch commits by itself, so yielding to DDL loses little. */
#define BATCH_ROWS 50000

/* With more subtransactions than this, every snapshot in the server would be slower. */
#define BATCH_STATEMENTS (PGPROC_MAX_CACHED_SUBXIDS / 2)

/* The worker has other chores, so it stops work among held rows after this long, for a while. */
#define SLICE_USECS (5 * USECS_PER_SEC)

#define PLACE_BITS 48
#define LAST_PLACE ((UINT64CONST(1) << PLACE_BITS) - 1)

typedef struct Pass
{
	SkvRetentionStatus status;
	TimestampTz now;
	bool waits; /* for a lock or a restore; or the table has gone */

	/* The next expired rows, by their places in this pass. */
	uint64 *places;
	size_t count;
	size_t capacity;
	uint64 beyond; /* there was no room for those from here on */

	size_t done;
	int run;	   /* how many rows the next statement gets */
	int64 deleted; /* by the batch */
} Pass;

/* Reverses the order of places, or undoes that, if the pass descends. */
static uint64
directed(const Pass *pass, uint64 place)
{
	return pass->status.ascending ? place : LAST_PLACE - place;
}

static void
list_row(void *arg, const ItemPointerData *tid)
{
	Pass *pass = arg;
	uint64 place = directed(pass, (uint64) ItemPointerGetBlockNumber(tid) << 16 |
									  ItemPointerGetOffsetNumber(tid));
	size_t most = Min((size_t) maintenance_work_mem * 1024, MaxAllocSize) / sizeof(uint64);

	pass->status.current.held++;
	if (pass->count == most)
	{
		qsort(pass->places, pass->count, sizeof(uint64), skv_compare_uint64);
		pass->count /= 2;
		pass->beyond = pass->places[pass->count];
	}
	else if (pass->count == pass->capacity)
	{
		pass->capacity = Min(2 * pass->capacity, most);
		pass->places = repalloc(pass->places, pass->capacity * sizeof(uint64));
	}
	if (place >= pass->status.position && place < pass->beyond)
		pass->places[pass->count++] = place;
}

/* Runs a step if the table can be worked on. */
static void
with_table(const SkvChore *chore, void (*step)(Pass *pass, const SkvExpiry *expiry))
{
	Pass *pass = chore->arg;
	SkvTableOptions options = {0};
	SkvOpenTable open;

	pass->waits = true;
	if (skv_open_table(chore->relid, &open) != SKV_TABLE_OPEN)
		return;
	if (skv_is_our_table(open.table))
		skv_table_options(open.table, &options);
	if (options.retain_column != InvalidAttrNumber &&
		!skv_restore_holds_up(open.table, &pass->status.idle_since))
	{
		pass->waits = false;
		step(pass, &(SkvExpiry){open.table, &options, pass->now, &pass->status.current.error});
	}
	skv_close_table(&open);
}

/* Lists the rows that are yet to have their turn, and counts all that are expired. */
static void
list_rows(Pass *pass, const SkvExpiry *expiry)
{
	pass->count = pass->done = 0;
	pass->beyond = LAST_PLACE + 1;
	pass->status.current.held = 0;
	if (skv_expiry_find(expiry, list_row, pass))
		qsort(pass->places, pass->count, sizeof(uint64), skv_compare_uint64);
	else
	{
		pass->count = 0;
		pass->beyond = LAST_PLACE + 1;
		pass->status.current.held = -1;
	}
}

static int64
delete_run(const Pass *pass, const SkvExpiry *expiry, int count)
{
	ItemPointerData *tids = palloc(count * sizeof(ItemPointerData));
	int64 deleted;

	for (int i = 0; i < count; i++)
	{
		uint64 place = directed(pass, pass->places[pass->done + i]);

		ItemPointerSet(&tids[i], (BlockNumber) (place >> 16), (OffsetNumber) place);
	}
	deleted = skv_expiry_delete(expiry, tids, count);
	pfree(tids);
	return deleted;
}

static void
delete_batch(Pass *pass, const SkvExpiry *expiry)
{
	size_t end = Min(pass->done + BATCH_ROWS, pass->count);

	for (int i = 0; i < BATCH_STATEMENTS && pass->done < end; i++)
	{
		bool first_error = expiry->error->code == 0;
		int count = (int) Min((size_t) pass->run, end - pass->done);
		int64 deleted = delete_run(pass, expiry, count);

		if (deleted >= 0 || count == 1)
			pass->done += count;
		pass->run = deleted >= 0 ? Min(2 * pass->run, BATCH_ROWS) : Max(count / 2, 1);
		pass->deleted += Max(deleted, 0);

		/* If even a DELETE of no rows fails, there is no point in trying each. */
		if (deleted < 0 && first_error && delete_run(pass, expiry, 0) < 0)
		{
			pass->done = end = pass->count;
			pass->beyond = LAST_PLACE + 1;
		}
	}
	if (pass->deleted > 0)
		skv_wakeup(SKV_WAKEUP_WRITTEN);
}

static void
listing(const SkvChore *chore)
{
	with_table(chore, list_rows);
}

static void
deleting(const SkvChore *chore)
{
	with_table(chore, delete_batch);
}

/* Deletes the next rows, as many as memory can list.  False if it had to stop. */
static bool
make_round(SkvChore chore, Pass *pass)
{
	SkvRetentionPass *current = &pass->status.current;
	TimestampTz deadline;

	if (!skv_run_chore(chore, listing) || pass->waits)
		return false;
	deadline = GetCurrentTimestamp();
	deadline += Max(SLICE_USECS, deadline - pass->now);
	while (pass->done < pass->count)
	{
		pass->deleted = 0;
		if ((current->error.code != 0 && GetCurrentTimestamp() > deadline) ||
			!skv_run_chore(chore, deleting) || pass->waits)
			return false;
		current->deleted += pass->deleted;
		current->held -= pass->deleted;
		pass->status.position = pass->places[Max(pass->done, 1) - 1] + (pass->done > 0);
	}
	pass->status.position = pass->beyond;
	return true;
}

static void
end_pass(SkvChore chore, Pass *pass)
{
	SkvRetentionStatus *status = &pass->status;

	/* Cascades and other sessions delete rows too, so what is left must be counted. */
	if (status->current.held > 0 && pass->count > 0)
		skv_run_chore(chore, listing);
	status->ended = GetCurrentTimestamp();
	status->current.cost += status->ended - pass->now;
	if (status->current.held == 0)
		status->current.error = (SkvRetentionError){0};
	if (status->current.error.code != 0 && status->current.error.code != status->last.error.code)
		ereport(LOG, (errcode(status->current.error.code),
					  errmsg("securekv left expired rows in the table with OID %u: %s", chore.relid,
							 status->current.error.message),
					  errhint("See the view securekv_retention.")));
	status->last = status->current;
	status->current = (SkvRetentionPass){0};
	status->position = 0;
	status->ascending = !status->ascending;
}

bool
skv_expire_table(SkvVisit *visit, Oid relid)
{
	Pass pass = {.status = skv_retention_status(relid),
				 .now = GetCurrentTimestamp(),
				 .capacity = 1024,
				 .run = BATCH_ROWS};
	SkvChore chore = {visit, "deleting expired rows of", relid, &pass};
	const SkvRetentionPass *last = &pass.status.last;
	MemoryContext caller;
	bool whole;

	if (last->held != 0 && pass.now < pass.status.ended + SKV_EXPIRY_REST_FACTOR * last->cost)
		return false;

	caller = skv_enter_scratch();
	pass.places = palloc(pass.capacity * sizeof(uint64));
	while (make_round(chore, &pass) && pass.status.position <= LAST_PLACE && pass.deleted > 0)
		continue;
	whole = pass.status.position > LAST_PLACE;
	if (whole)
		end_pass(chore, &pass);
	else if (!pass.waits)
		pass.status.current.cost += GetCurrentTimestamp() - pass.now;
	skv_leave_scratch(caller);
	skv_set_retention_status(relid, &pass.status);
	return whole && last->held == 0;
}
