/*
 * offloading.c
 *		The steps around an offload or a recall, and the worker's clock.
 *
 * Nothing stores when a row was written.  But row ids rise, and an update takes a new one; so the
 * worker notes from time to time which id is next, and all below a reading that is old enough have
 * lain unchanged that long.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "utils/inval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "crypto/scrub.h"
#include "maintain/chore.h"
#include "maintain/offloading.h"
#include "maintain/rekey.h"
#include "maintain/statement.h"
#include "maintain/tables.h"
#include "maintain/wakeup.h"
#include "remote/activity.h"
#include "table/access.h"
#include "table/merge.h"
#include "table/notes.h"
#include "table/purge.h"
#include "table/recall.h"
#include "table/stubs.h"

#define CLOCK_VERSION 1

/* A row moves at most this share of its age late. */
#define READINGS_PER_AGE 16
#define MOST_READINGS (2 * READINGS_PER_AGE)

/* A database has one worker, whose other chores wait no longer than this for one table. */
#define WORKER_TURN_MS 30000

/* Nor do they spend more than one part in so many waiting for a store that fails. */
#define FAILURE_REST_FACTOR 10

typedef struct Reading
{
	TimestampTz time;
	uint64 next_id;
} Reading;

/* Stored as a note, without the readings that are not in use. */
typedef struct Clock
{
	uint32 version;
	uint32 count;
	Reading last;					 /* with no id to call for another */
	int64 remote_rows;				 /* then, and those offloaded since */
	Reading readings[MOST_READINGS]; /* the oldest first */
} Clock;

StaticAssertDecl(offsetof(Clock, readings) == 32 && sizeof(Reading) == 16, "stored size");

typedef struct Move
{
	Relation table;
	const SkvOffloadRequest *request; /* NULL for a recall */
	bool may_hide;
	SkvOffloadResult result;
} Move;

static void
begin_phase(SkvMovePhase phase)
{
	skv_move.phase = phase;
	skv_move_publish();
	PushActiveSnapshot(GetTransactionSnapshot());
}

/* It may wait for the store too. */
static void
purge_first(const Move *move)
{
	SkvOpenTable open;

	if (!skv_table_can_purge(move->table) || !skv_table_needs_purge(move->table) ||
		skv_open_table(RelationGetRelid(move->table), &open) != SKV_TABLE_OPEN)
		return;
	skv_statement_hide_snapshots(move->may_hide && !skv_table_has_expressions(&open));
	(void) skv_table_purge(move->table, NULL);
	skv_statement_hide_snapshots(false);
	skv_close_table(&open);
}

/* It may take hours, in which it must hold back no table's erasure. */
static void
transfer(Move *move)
{
	SkvCompanion *companion = skv_companion_open(move->table);

	skv_statement_hide_snapshots(move->may_hide);
	if (move->request != NULL)
		move->result = skv_offload(companion, move->request);
	else if (skv_has_stubs(companion))
	{
		skv_move.rows_total = skv_remote_facts(companion).rows;
		move->result.moved = skv_recall_rows(companion) + skv_recall_values(companion);
	}
	skv_statement_hide_snapshots(false);
	skv_companion_close(companion);
}

/* A worker leaves the merge to its next look, which finds the files loose. */
static void
run_phases(Move *move)
{
	begin_phase(SKV_MOVE_PURGING);
	(void) skv_keyring_current_generation();
	purge_first(move);
	PopActiveSnapshot();

	begin_phase(move->request != NULL ? SKV_MOVE_OFFLOADING : SKV_MOVE_RECALLING);
	transfer(move);
	PopActiveSnapshot();
	if (move->result.moved == 0)
		return;

	skv_scrub();
	CacheInvalidateRelcache(move->table);
	begin_phase(SKV_MOVE_MERGING);
	skv_table_note_loose(move->table);
	if (!skv_am_worker)
		(void) skv_table_merge_all(move->table);
	PopActiveSnapshot();
}

static SkvOffloadResult
run_move(Move move)
{
	skv_move = (SkvMoveReport){.pid = MyProcPid,
							   .database = MyDatabaseId,
							   .table = RelationGetRelid(move.table),
							   .started = GetCurrentTimestamp(),
							   .rows_total = (int64) move.table->rd_rel->reltuples};
	PG_ENSURE_ERROR_CLEANUP(skv_move_end, 0);
	{
		run_phases(&move);
	}
	PG_END_ENSURE_ERROR_CLEANUP(skv_move_end, 0);
	skv_move_end(0, 0);
	return move.result;
}

SkvOffloadResult
skv_move_table(Relation table, const char *store)
{
	SkvOffloadRequest request = {store, PG_UINT64_MAX, DT_NOEND};
	bool dropped = !IsTransactionBlock() && skv_statement_drop_snapshots();
	SkvOffloadResult result =
		run_move((Move){.table = table,
						.request = store != NULL ? &request : NULL,
						.may_hide = dropped && !HaveRegisteredOrActiveSnapshot()});

	if (dropped)
		skv_statement_renew_snapshots();
	return result;
}

static size_t
size_of(const Clock *clock)
{
	return offsetof(Clock, readings) + clock->count * sizeof(Reading);
}

/* One that cannot be understood starts again, which only delays a move. */
static Clock
read_clock(SkvCompanion *companion)
{
	SkvBytes stored = skv_note_read(companion, (SkvNoteName){SKV_TOPIC_CLOCK, 0}).bytes;
	Clock clock = {0};

	if (stored.data != NULL)
		memcpy(&clock, stored.data, Min(stored.len, sizeof(clock)));
	if (clock.version != CLOCK_VERSION || clock.count > MOST_READINGS ||
		stored.len != size_of(&clock))
		return (Clock){.version = CLOCK_VERSION};
	return clock;
}

static void
write_clock(SkvCompanion *companion, const Clock *clock)
{
	skv_note_write(companion, (SkvNoteName){SKV_TOPIC_CLOCK, 0}, skv_bytes(clock, size_of(clock)));
}

static void
drop_readings(Clock *clock, uint32 count)
{
	clock->count -= count;
	memmove(clock->readings, clock->readings + count, clock->count * sizeof(Reading));
}

/* Rows that a purge has brought home call for a reading too, so that they leave again. */
static void
wind_clock(SkvVisit *visit, SkvCompanion *companion, Clock *clock, int64 age)
{
	Reading now = {GetCurrentTimestamp(), skv_file_take_numbers(&companion->file, 0)};
	int64 remote_rows = skv_remote_facts(companion).rows;
	TimestampTz due = clock->last.time + Max(age / READINGS_PER_AGE, USECS_PER_SEC);

	if (now.next_id == clock->last.next_id && remote_rows >= clock->remote_rows)
		return;
	if (now.time < due)
	{
		skv_revisit_at(visit, due);
		return;
	}
	if (clock->count == MOST_READINGS)
		drop_readings(clock, 1);
	clock->readings[clock->count++] = clock->last = now;
	clock->remote_rows = remote_rows;
	write_clock(companion, clock);
}

static void
offload_ripe(SkvVisit *visit, SkvCompanion *companion, Clock *clock, const char *store, uint32 ripe)
{
	int64 remote_rows = skv_remote_facts(companion).rows;
	SkvOffloadRequest request = {
		store, clock->readings[ripe - 1].next_id,
		TimestampTzPlusMilliseconds(GetCurrentTimestamp(), WORKER_TURN_MS)};
	SkvOffloadResult result;

	PopActiveSnapshot();
	result = run_move((Move){.table = companion->table, .request = &request, .may_hide = true});
	PushActiveSnapshot(GetTransactionSnapshot());

	drop_readings(clock, result.finished ? ripe : ripe - 1);
	clock->remote_rows += skv_remote_facts(companion).rows - remote_rows;
	if (result.undecided > 0)
		clock->last.next_id = 0;
	write_clock(companion, clock);
	skv_revisit_at(visit, GetCurrentTimestamp());
}

static void
tend_clock(SkvVisit *visit, Relation table, const SkvTableOptions *options)
{
	int64 age = skv_deadline_after(&options->offload_after) - GetCurrentTimestamp();
	SkvCompanion *companion = skv_companion_open(table);
	uint32 ripe = 0;

	if (skv_file_ready(&companion->file))
	{
		Clock clock = read_clock(companion);

		wind_clock(visit, companion, &clock, age);
		while (ripe < clock.count && clock.readings[ripe].time + age <= GetCurrentTimestamp())
			ripe++;
		if (ripe > 0)
			offload_ripe(visit, companion, &clock, options->offload_to, ripe);
		else if (clock.count > 0)
			skv_revisit_at(visit, clock.readings[0].time + age);
	}
	skv_companion_close(companion);
}

static void
offload_table(const SkvChore *chore)
{
	SkvOpenTable open;
	SkvOpening opening = skv_open_table(chore->relid, &open);
	SkvTableOptions options;

	chore->visit->held_up |= opening == SKV_TABLE_BUSY;
	if (opening != SKV_TABLE_OPEN)
		return;
	skv_table_options(open.table, &options);
	if (!skv_reserve_table(&open))
		chore->visit->held_up = true;
	else if (skv_offloads_by_age(&options) && skv_is_our_table(open.table) &&
			 skv_purge_obstacle(&open) == NULL)
		tend_clock(chore->visit, open.table, &options);
	skv_close_table(&open);
}

void
skv_offload_by_age(SkvVisit *visit, const List *tables)
{
	int64 wasted = 0;
	ListCell *cell;

	if (tables != NIL && GetCurrentTimestamp() < visit->next_offloading)
	{
		skv_revisit_at(visit, visit->next_offloading);
		return;
	}
	foreach (cell, tables)
	{
		TimestampTz start = GetCurrentTimestamp();

		if (!skv_run_chore((SkvChore){visit, "offloading", lfirst_oid(cell), NULL}, offload_table))
			wasted += Min(GetCurrentTimestamp() - start, (int64) WORKER_TURN_MS * 1000);
	}
	visit->next_offloading = GetCurrentTimestamp() + FAILURE_REST_FACTOR * wasted;
}

bool
skv_may_await_store(Relation table)
{
	SkvCompanion *companion = skv_companion_open(table);
	bool may = skv_may_have_stubs(companion);
	ListCell *cell;

	skv_companion_close(companion);
	foreach (cell, skv_move_list())
	{
		const SkvMoveReport *move = lfirst(cell);

		may |= move->database == MyDatabaseId && move->table == RelationGetRelid(table);
	}
	return may;
}
