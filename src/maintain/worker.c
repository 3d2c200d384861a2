/*
 * worker.c
 *		A worker's start and end.
 *
 * A worker carries the flag of an autovacuum worker.  The server then cancels it
 * when it keeps another session from a lock, and ends it when its database is to
 * be dropped, renamed, moved or copied.  All its work can be taken up again.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "pgstat.h"
#include "storage/ipc.h"
#include "storage/lwlock.h"
#include "storage/proc.h"
#include "storage/spin.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "maintain/settings.h"
#include "maintain/wakeup.h"
#include "maintain/worker.h"

/* The worker's registration carries this. */
typedef struct Errand
{
	int seat;
	Oid database;
	uint64 ticket;
	SkvVisit visit;
} Errand;

StaticAssertDecl(sizeof(Errand) <= BGW_EXTRALEN, "it travels in bgw_extra");

/* The ticket keeps a worker that has outlived its launcher from answering for another. */
typedef struct Seat
{
	slock_t lock;
	uint64 ticket;
	bool reported;
	SkvVisit visit;
} Seat;

static Seat *seats = NULL;

Size
skv_worker_shmem_size(void)
{
	return SKV_WORKER_LIMIT * sizeof(Seat);
}

void
skv_worker_shmem_attach(void *memory, bool found)
{
	seats = memory;
	for (int i = 0; i < SKV_WORKER_LIMIT && !found; i++)
	{
		seats[i] = (Seat){0};
		SpinLockInit(&seats[i].lock);
	}
}

BackgroundWorkerHandle *
skv_worker_start(int seat, Oid database, const SkvVisit *visit)
{
	BackgroundWorker worker = {.bgw_name = "securekv worker",
							   .bgw_type = "securekv worker",
							   .bgw_flags =
								   BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
							   .bgw_start_time = BgWorkerStart_ConsistentState,
							   .bgw_restart_time = BGW_NEVER_RESTART,
							   .bgw_library_name = "securekv",
							   .bgw_function_name = "skv_worker_main",
							   .bgw_notify_pid = MyProcPid};
	Errand errand = {.seat = seat, .database = database, .visit = *visit};
	BackgroundWorkerHandle *handle;

	SpinLockAcquire(&seats[seat].lock);
	errand.ticket = ++seats[seat].ticket;
	seats[seat].reported = false;
	SpinLockRelease(&seats[seat].lock);

	memcpy(worker.bgw_extra, &errand, sizeof(errand));
	return RegisterDynamicBackgroundWorker(&worker, &handle) ? handle : NULL;
}

bool
skv_worker_report(int seat, SkvVisit *visit)
{
	bool reported;

	SpinLockAcquire(&seats[seat].lock);
	reported = seats[seat].reported;
	if (reported)
		*visit = seats[seat].visit;
	SpinLockRelease(&seats[seat].lock);
	return reported;
}

static void
promise_to_yield(void)
{
	LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
	MyProc->statusFlags |= PROC_IS_AUTOVACUUM;
	ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
	LWLockRelease(ProcArrayLock);
}

/* Whatever the database's owner or the server's defaults say. */
static void
override_settings(void)
{
	static const char *const settings[][2] = {
		{"default_transaction_isolation", "read committed"},
		{"default_transaction_read_only", "off"},
		{"exit_on_error", "off"},
		{"lock_timeout", "5s"},
		{"max_parallel_workers_per_gather", "0"},
		{"row_security", "on"},
		{"stats_fetch_consistency", "none"},
		{"synchronous_commit", "local"},
		{"vacuum_cost_delay", "0"},
		{"zero_damaged_pages", "off"},
	};

	for (size_t i = 0; i < lengthof(settings); i++)
		SetConfigOption(settings[i][0], settings[i][1], PGC_SUSET, PGC_S_OVERRIDE);
}

void
skv_worker_main(Datum arg)
{
	Errand errand;
	Seat *seat;

	memcpy(&errand, MyBgworkerEntry->bgw_extra, sizeof(errand));
	seat = &seats[errand.seat];
	skv_am_worker = true;
	pqsignal(SIGTERM, die);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(errand.database, InvalidOid,
											  BGWORKER_BYPASS_ALLOWCONN);
	promise_to_yield();
	override_settings();

	MemoryContextSwitchTo(
		AllocSetContextCreate(TopMemoryContext, "securekv visit", ALLOCSET_DEFAULT_SIZES));
	skv_visit_database(&errand.visit);

	SpinLockAcquire(&seat->lock);
	if (seat->ticket == errand.ticket)
	{
		seat->visit = errand.visit;
		seat->reported = true;
	}
	SpinLockRelease(&seat->lock);
	proc_exit(0);
}
