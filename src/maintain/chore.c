/*
 * chore.c
 *		The transaction and the error handling around each piece of a worker's work.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/snapmgr.h"

#include "maintain/chore.h"
#include "maintain/tables.h"

static char activity[3 * NAMEDATALEN + 64];

static void
add_context(void *arg)
{
	errcontext("%s", activity);
}

static void
announce(const SkvChore *chore)
{
	snprintf(activity, sizeof(activity), "securekv: %s%s%s", chore->activity,
			 OidIsValid(chore->relid) ? " " : "",
			 OidIsValid(chore->relid) ? skv_relation_name(chore->relid) : "");
	pgstat_report_activity(STATE_RUNNING, activity);
}

/* Yielding to another session is routine, and not worth a line in the log. */
static void
recover(void)
{
	HOLD_INTERRUPTS();
	if (geterrcode() != ERRCODE_QUERY_CANCELED && geterrcode() != ERRCODE_LOCK_NOT_AVAILABLE)
		EmitErrorReport();
	AbortOutOfAnyTransaction();
	FlushErrorState();
	QueryCancelPending = false;
	RESUME_INTERRUPTS();
}

bool
skv_run_chore(SkvChore chore, void (*work)(const SkvChore *chore))
{
	ErrorContextCallback context = {.previous = error_context_stack, .callback = add_context};
	MemoryContext caller = CurrentMemoryContext;
	volatile bool done = false;

	PG_TRY();
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		announce(&chore);
		error_context_stack = &context;
		PushActiveSnapshot(GetTransactionSnapshot());
		work(&chore);
		if (ActiveSnapshotSet())
			PopActiveSnapshot();
		CommitTransactionCommand();
		done = true;
	}
	PG_CATCH();
	{
		recover();
		chore.visit->held_up = true;
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	return done;
}

void
skv_revisit_at(SkvVisit *visit, TimestampTz when)
{
	visit->next_visit = Min(visit->next_visit, when);
}
