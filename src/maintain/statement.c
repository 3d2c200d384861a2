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

/* Where the last rekey left its transaction. */
static FullTransactionId excused_transaction;
static CommandId excused_command;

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

/* A query that a function runs under the same snapshot registers it too. */
static bool
is_sole_holder(const QueryDesc *query)
{
	Snapshot snapshot = query->snapshot;

	return ActiveSnapshotSet() && GetActiveSnapshot() == snapshot &&
		   query->estate->es_snapshot == snapshot && snapshot->active_count == 1 &&
		   snapshot->regd_count == 2;
}

bool
skv_statement_drop_snapshots(void)
{
	QueryDesc *running = ActivePortal != NULL ? ActivePortal->queryDesc : NULL;

	if (running == NULL || CurrentResourceOwner != ActivePortal->resowner ||
		IsolationUsesXactSnapshot() || !is_sole_holder(running) ||
		reads_a_table(running->plannedstmt))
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
	QueryDesc *running = ActivePortal->queryDesc;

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
