/*
 * statement.c
 *		Getting the calling statement out of a rekey's way (E9).
 *
 * A statement's snapshot holds the horizon back for as long as it runs, so a
 * rekey that waited under it would wait for itself.  A top-level SELECT that
 * reads no table cannot tell one snapshot from another, and holds its own in
 * three known places: the QueryDesc, the EState and the top of the active stack.
 * Any other caller keeps its snapshots.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_class.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/proc.h"
#include "tcop/pquery.h"
#include "tcop/utility.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"

#include "maintain/statement.h"

static ExecutorRun_hook_type next_run_hook = NULL;

/* The innermost query that is running; NULL if none of them can have called for a rekey. */
static QueryDesc *running = NULL;

/* Where the last rekey left its transaction. */
static FullTransactionId excused_transaction;
static CommandId excused_command;

static pg_noinline void
run_noted(QueryDesc *query, ScanDirection direction, uint64 count, bool execute_once)
{
	QueryDesc *outer = running;

	running = query;
	PG_TRY();
	{
		next_run_hook(query, direction, count, execute_once);
	}
	PG_FINALLY();
	{
		running = outer;
	}
	PG_END_TRY();
}

/* A plan lists the functions in it that are not built in, as ours are not. */
static pg_attribute_hot void
run_query(QueryDesc *query, ScanDirection direction, uint64 count, bool execute_once)
{
	if (running == NULL && query->plannedstmt->invalItems == NIL)
		next_run_hook(query, direction, count, execute_once);
	else
		run_noted(query, direction, count, execute_once);
}

void
skv_statement_init(void)
{
	next_run_hook = ExecutorRun_hook ? ExecutorRun_hook : standard_ExecutorRun;
	ExecutorRun_hook = run_query;
}

/* Were such a transaction to fail, files that it can no longer see would be live again. */
static bool
has_written(void)
{
	FullTransactionId transaction = GetTopFullTransactionIdIfAny();

	if (!FullTransactionIdIsValid(transaction))
		return false;
	CommandCounterIncrement();
	return !FullTransactionIdEquals(transaction, excused_transaction) ||
		   GetCurrentCommandId(false) != excused_command;
}

void
skv_statement_check(const char *function)
{
	if (RecoveryInProgress())
		ereport(ERROR, (errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
						errmsg("cannot execute %s during recovery", function),
						errhint("Run it on the primary; a standby follows by itself.")));
	PreventCommandIfReadOnly(function);
	PreventCommandIfParallelMode(function);
	if (IsTransactionBlock())
		ereport(ERROR, (errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
						errmsg("%s cannot run inside a transaction block", function),
						errhint("Commit first, and send it as a statement of its own.")));
	if (has_written())
		ereport(ERROR, (errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
						errmsg("%s cannot run in a transaction that has written", function),
						errhint("Commit first, and send it as a statement of its own.")));
}

void
skv_statement_excuse_writes(void)
{
	CommandCounterIncrement();
	excused_transaction = GetTopFullTransactionIdIfAny();
	excused_command = GetCurrentCommandId(false);
}

static bool
reads_a_table(const PlannedStmt *plan)
{
	ListCell *cell;

	foreach (cell, plan->rtable)
	{
		const RangeTblEntry *entry = lfirst(cell);

		if (entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_VIEW)
			return true;
	}
	return false;
}

bool
skv_statement_drop_snapshots(void)
{
	if (running == NULL || ActivePortal == NULL || ActivePortal->queryDesc != running ||
		CurrentResourceOwner != ActivePortal->resowner || IsolationUsesXactSnapshot() ||
		!ActiveSnapshotSet() || GetActiveSnapshot() != running->snapshot ||
		running->estate->es_snapshot != running->snapshot || reads_a_table(running->plannedstmt))
		return false;

	PopActiveSnapshot();
	UnregisterSnapshot(running->estate->es_snapshot);
	running->estate->es_snapshot = InvalidSnapshot;
	UnregisterSnapshot(running->snapshot);
	running->snapshot = InvalidSnapshot;
	InvalidateCatalogSnapshot();
	return true;
}

void
skv_statement_renew_snapshots(void)
{
	running->snapshot = RegisterSnapshot(GetTransactionSnapshot());
	running->estate->es_snapshot = RegisterSnapshot(running->snapshot);
	PushActiveSnapshot(running->snapshot);
}

/*
 * Even a fresh snapshot is as old as the oldest transaction of any database.
 * The flag would hide a transaction id too, and the transaction's end takes it down.
 */
void
skv_statement_hide_snapshots(bool hide)
{
	LWLockAcquire(ProcArrayLock, LW_EXCLUSIVE);
	if (hide && !TransactionIdIsValid(GetTopTransactionIdIfAny()))
		MyProc->statusFlags |= PROC_IN_VACUUM;
	else
		MyProc->statusFlags &= ~PROC_IN_VACUUM;
	ProcGlobal->statusFlags[MyProc->pgxactoff] = MyProc->statusFlags;
	LWLockRelease(ProcArrayLock);
}
