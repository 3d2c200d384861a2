/*
 * launcher.c
 *		Deciding when each database gets a visit.
 *
 * Only databases that have a key are known here.  Each gets a visit when it is
 * first seen, after it has been written to, when its last worker asked for one,
 * and after a reload or a promotion.  On a standby, any replayed WAL counts as a
 * write.  So an idle server starts no process at all.
 *
 * The launcher is connected to no database, and keeps nothing that a restart
 * could not find again.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "miscadmin.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "keyring/drop.h"
#include "keyring/keyless.h"
#include "keyring/upkeep.h"
#include "maintain/launcher.h"
#include "maintain/settings.h"
#include "maintain/wakeup.h"
#include "maintain/worker.h"

#define RESTART_SECONDS 5

/* All in milliseconds.  The first three are cut to securekv.epoch_length if that is shorter. */
#define TICK 1000
#define LISTING_PERIOD 10000
#define FIRST_RETRY 250
#define LONGEST_RETRY 30000

/* A session that has gone idle takes this long to report its dead rows. */
#define STATISTICS_DELAY 11000

typedef struct Database
{
	Oid oid;
	bool listed;
	bool written;
	TimestampTz due;
	TimestampTz settled; /* when the statistics will have caught up with the last write, or 0 */
	int retry_ms;
	SkvVisit visit;
	BackgroundWorkerHandle *worker; /* NULL unless one is at work */
	int seat;
} Database;

static List *databases = NIL;

void
skv_launcher_register(void)
{
	BackgroundWorker launcher = {.bgw_name = "securekv launcher",
								 .bgw_type = "securekv launcher",
								 .bgw_flags =
									 BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
								 .bgw_start_time = BgWorkerStart_ConsistentState,
								 .bgw_restart_time = RESTART_SECONDS,
								 .bgw_library_name = "securekv",
								 .bgw_function_name = "skv_launcher_main"};

	RegisterBackgroundWorker(&launcher);
}

static TimestampTz
after(int milliseconds)
{
	return TimestampTzPlusMilliseconds(GetCurrentTimestamp(), milliseconds);
}

static void
note_listed(Oid oid)
{
	MemoryContext caller;
	Database *database;
	ListCell *cell;

	foreach (cell, databases)
	{
		database = lfirst(cell);
		if (database->oid == oid)
		{
			database->listed = true;
			return;
		}
	}
	caller = MemoryContextSwitchTo(TopMemoryContext);
	database = palloc(sizeof(*database));
	*database = (Database){.oid = oid, .listed = true, .written = true, .due = after(0)};
	databases = lappend(databases, database);
	MemoryContextSwitchTo(caller);
}

static void
list_databases(void)
{
	ListCell *cell;

	foreach (cell, databases)
		((Database *) lfirst(cell))->listed = false;
	foreach (cell, skv_keyring_databases())
		note_listed(lfirst_oid(cell));

	foreach (cell, databases)
	{
		Database *database = lfirst(cell);

		if (database->listed || database->worker != NULL)
			continue;
		databases = foreach_delete_current(databases, cell);
		pfree(database);
	}
}

static void
take_news(Database *database, uint32 flags)
{
	if (flags == 0)
		return;
	database->written = true;
	database->settled = RecoveryInProgress() ? 0 : after(STATISTICS_DELAY);
	database->due = Min(database->due, after(skv_epoch_length));
	if (flags & SKV_WAKEUP_URGENT)
	{
		database->due = Min(database->due, after(0));
		database->retry_ms = 0;
	}
}

/* Says whether a database that is not known yet has raised a flag. */
static bool
gather_news(uint32 for_all)
{
	uint32 flags[SKV_WAKEUP_CELLS];
	ListCell *cell;

	if (!skv_wakeup_collect(flags) && for_all == 0)
		return false;
	foreach (cell, databases)
	{
		Database *database = lfirst(cell);

		take_news(database, for_all | flags[skv_wakeup_cell(database->oid)]);
	}
	foreach (cell, databases)
		flags[skv_wakeup_cell(((Database *) lfirst(cell))->oid)] = 0;
	for (int i = 0; i < SKV_WAKEUP_CELLS; i++)
		if (flags[i] != 0)
			return true;
	return false;
}

/* What concerns every database: new settings, replayed WAL, the end of recovery. */
static uint32
server_news(void)
{
	static XLogRecPtr last_replayed = InvalidXLogRecPtr;
	XLogRecPtr replayed = RecoveryInProgress() ? GetXLogReplayRecPtr(NULL) : InvalidXLogRecPtr;
	uint32 flags = 0;

	if (replayed != last_replayed)
		flags = XLogRecPtrIsInvalid(replayed) ? SKV_WAKEUP_URGENT : SKV_WAKEUP_WRITTEN;
	last_replayed = replayed;
	if (ConfigReloadPending)
	{
		ConfigReloadPending = false;
		ProcessConfigFile(PGC_SIGHUP);
		flags |= SKV_WAKEUP_URGENT;
	}
	return flags;
}

static void
retry_later(Database *database)
{
	database->retry_ms =
		Min(Max(2 * database->retry_ms, Min(FIRST_RETRY, skv_epoch_length)), LONGEST_RETRY);
	database->due = Min(database->due, after(database->retry_ms));
}

static void
reap_worker(Database *database)
{
	pid_t pid;

	if (database->worker == NULL || GetBackgroundWorkerPid(database->worker, &pid) != BGWH_STOPPED)
		return;
	pfree(database->worker);
	database->worker = NULL;

	if (!skv_worker_report(database->seat, &database->visit))
	{
		database->written = true;
		retry_later(database);
		return;
	}
	database->due = Min(database->due, database->visit.next_visit);
	if (database->settled != 0)
		database->due = Min(database->due, database->settled);
	if (database->visit.held_up)
		retry_later(database);
	else
		database->retry_ms = 0;
}

/* A seat that no worker has, or -1 if enough of them are at work. */
static int
free_seat(void)
{
	bool taken[SKV_WORKER_LIMIT] = {0};
	int working = 0;
	int seat = 0;
	ListCell *cell;

	foreach (cell, databases)
	{
		const Database *database = lfirst(cell);

		if (database->worker == NULL)
			continue;
		taken[database->seat] = true;
		working++;
	}
	if (working >= skv_max_workers)
		return -1;
	while (taken[seat])
		seat++;
	return seat;
}

static Database *
most_overdue(void)
{
	Database *first = NULL;
	ListCell *cell;

	foreach (cell, databases)
	{
		Database *database = lfirst(cell);

		if (database->worker == NULL && (first == NULL || database->due < first->due))
			first = database;
	}
	return first;
}

static void
start_worker(Database *database, int seat)
{
	database->visit.written = database->written;
	database->worker = skv_worker_start(seat, database->oid, &database->visit);
	database->seat = seat;
	database->due = DT_NOEND;
	if (database->worker != NULL)
	{
		database->written = false;
		if (database->settled <= GetCurrentTimestamp())
			database->settled = 0;
		return;
	}

	retry_later(database);
	if (database->retry_ms == LONGEST_RETRY)
		ereport(WARNING, (errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
						  errmsg("could not start a securekv worker"),
						  errhint("Raise max_worker_processes.")));
}

/* Returns how many milliseconds may pass before the next look. */
static long
start_workers(void)
{
	long nap = Min(TICK, skv_epoch_length);
	Database *database;
	int seat;

	while ((seat = free_seat()) >= 0 && (database = most_overdue()) != NULL)
	{
		TimestampTz now = GetCurrentTimestamp();

		if (database->due > now)
			return (long) Min(nap, (database->due - now) / 1000 + 1);
		start_worker(database, seat);
	}
	return nap;
}

void
skv_launcher_main(Datum arg)
{
	TimestampTz next_listing = 0;
	bool primary = false;

	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnection(NULL, NULL, 0);
	SetConfigOption("default_transaction_isolation", "read committed", PGC_SUSET, PGC_S_OVERRIDE);
	MemoryContextSwitchTo(TopMemoryContext);
	skv_wakeup_listen();

	for (;;)
	{
		uint32 for_all = server_news();
		bool stranger = gather_news(for_all);
		ListCell *cell;

		/* Keys are watched, and the dropped ones die on time, even if no worker may start. */
		StartTransactionCommand();
		skv_keyring_watch();

		/* At the start too: a promotion may be over before there is a launcher. */
		if (!primary && !RecoveryInProgress())
		{
			primary = true;
			skv_warn_of_keyless_databases();
		}
		if ((stranger && skv_max_workers > 0) || (for_all & SKV_WAKEUP_URGENT) ||
			GetCurrentTimestamp() >= next_listing)
		{
			skv_keyring_sweep();
			if (skv_max_workers > 0)
				list_databases();
			next_listing = after(Min(LISTING_PERIOD, skv_epoch_length));
		}
		CommitTransactionCommand();
		MemoryContextSwitchTo(TopMemoryContext);
		foreach (cell, databases)
			reap_worker(lfirst(cell));

		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, start_workers(),
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);

		/* A shutdown is no cause for a FATAL in the log.  Status 1 asks for a restart. */
		if (ProcDiePending)
			proc_exit(1);
		CHECK_FOR_INTERRUPTS();
	}
}
