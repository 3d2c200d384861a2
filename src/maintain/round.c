/*
 * round.c
 *		Rounds over the tables.
 *
 * Locks are tried, never queued for: a rekey then cannot deadlock, cannot
 * outstay its deadline, and makes no one else queue behind it.  Between attempts
 * it holds no lock on a table and no snapshot of its own.
 */
#include "postgres.h"

#include "access/transam.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "storage/proc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "maintain/blocker.h"
#include "maintain/progress.h"
#include "maintain/round.h"

#define LONGEST_NAP_MS 128

/* A worker that was told to yield gets this long to do so, however short the wait. */
#define YIELD_GRACE_MS 1000

bool
skv_wait_to_retry(SkvPatience *patience)
{
	TimestampTz now = GetCurrentTimestamp();

	if (now >= patience->deadline)
		return false;
	patience->nap_ms = Min(Max(2 * patience->nap_ms, 1), LONGEST_NAP_MS);

	InvalidateCatalogSnapshot();
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
					 (long) Min(patience->nap_ms, (patience->deadline - now) / 1000 + 1),
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
	return true;
}

static bool
attempt(SkvRound *round, SkvTask *task)
{
	SkvOpenTable open;
	SkvOpening opening;
	bool done;

	PushActiveSnapshot(GetTransactionSnapshot());
	opening = skv_open_table(task->relid, &open);
	done = opening == SKV_TABLE_GONE;
	if (opening == SKV_TABLE_OPEN)
	{
		done = round->step(round, task, &open);
		skv_close_table(&open);
	}
	task->busy = open.busy;
	task->wanted = open.wanted;
	PopActiveSnapshot();
	return done;
}

static bool
attempt_insistently(SkvRound *round, SkvTask *task)
{
	SkvPatience grace = {TimestampTzPlusMilliseconds(GetCurrentTimestamp(), YIELD_GRACE_MS), 0};

	while (!attempt(round, task))
	{
		if (!OidIsValid(task->busy) || round->polite)
			return false;
		if (!skv_make_workers_yield(task->busy, task->wanted))
			return round->last && attempt(round, task);
		if (!skv_wait_to_retry(&grace))
			return false;
	}
	return true;
}

static void
attempt_all(SkvRound *round, MemoryContext scratch)
{
	ListCell *cell;

	foreach (cell, round->undone)
	{
		SkvTask *task = lfirst(cell);
		MemoryContext caller = MemoryContextSwitchTo(scratch);
		bool done;

		CHECK_FOR_INTERRUPTS();
		skv_progress.table = task->relid;
		skv_progress_publish();
		done = task->failure == NULL && attempt_insistently(round, task);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(scratch);
		if (done)
		{
			round->undone = foreach_delete_current(round->undone, cell);
			skv_progress.tables_done++;
		}
	}
}

/* Whether a snapshot that this session cannot give up keeps a task's rows. */
static bool
is_own_fault(const SkvTask *task)
{
	InvalidateCatalogSnapshot();
	return !OidIsValid(task->busy) && TransactionIdIsValid(task->deleter) &&
		   TransactionIdIsValid(MyProc->xmin) &&
		   TransactionIdPrecedesOrEquals(MyProc->xmin, task->deleter);
}

static bool
is_hopeless(const SkvRound *round)
{
	ListCell *cell;

	foreach (cell, round->undone)
	{
		const SkvTask *task = lfirst(cell);

		if (task->failure == NULL && !is_own_fault(task))
			return false;
	}
	return true;
}

static char *
name_cause(const SkvTask *task, bool own_fault)
{
	char *others;

	if (OidIsValid(task->busy))
		return skv_name_lock_holders(task->busy, task->wanted);
	if (!TransactionIdIsValid(task->deleter))
		return psprintf("a pin on block %u of %s, such as an open cursor keeps", task->pinned,
						skv_relation_name(task->relid));

	others = skv_name_horizon_holders(task->deleter);
	if (own_fault)
		return psprintf("%s%sthe snapshot of the calling statement itself", others ? others : "",
						others ? ", and " : "");
	return others ? others : pstrdup("an older snapshot, which has since ended");
}

/* Names every table that failed, and what holds up the first of the others. */
static char *
name_blocker(SkvRound *round)
{
	StringInfoData words;
	ListCell *cell;

	initStringInfo(&words);
	round->only_failures = true;
	foreach (cell, round->undone)
	{
		const SkvTask *task = lfirst(cell);

		if (task->failure == NULL && !round->only_failures)
			continue;
		appendStringInfoString(&words, words.len > 0 ? ", and " : "");
		if (task->failure != NULL)
		{
			appendStringInfo(&words, "the purge of %s, which failed: %s",
							 skv_relation_name(task->relid), task->failure);
			continue;
		}
		round->only_failures = false;
		round->own_fault = is_own_fault(task);
		PushActiveSnapshot(GetTransactionSnapshot());
		appendStringInfoString(&words, name_cause(task, round->own_fault));
		PopActiveSnapshot();
	}
	return words.data;
}

/* Naming costs a query, so the view learns of the blocker only once the wait drags on. */
static void
show_blocker(SkvRound *round, const SkvPatience *patience, MemoryContext scratch)
{
	MemoryContext caller;

	if (patience->nap_ms < LONGEST_NAP_MS)
		return;
	caller = MemoryContextSwitchTo(scratch);
	skv_progress_blocker(name_blocker(round));
	MemoryContextSwitchTo(caller);
	MemoryContextReset(scratch);
}

static void
add_task(SkvRound *round, Oid relid)
{
	SkvTask *task = palloc0(sizeof(*task));

	task->relid = relid;
	round->undone = lappend(round->undone, task);
}

static bool
is_undone(const SkvRound *round, Oid relid)
{
	ListCell *cell;

	foreach (cell, round->undone)
	{
		if (((const SkvTask *) lfirst(cell))->relid == relid)
			return true;
	}
	return false;
}

/* A table that was done may since have got the files of one that was not.  True if any may have. */
static bool
follow_moved_files(SkvRound *round, SkvSurvey *survey)
{
	SkvSurvey later = skv_survey_tables();
	List *heirs = skv_list_heirs(*survey, later);
	ListCell *cell;

	*survey = later;
	foreach (cell, heirs)
	{
		if (is_undone(round, lfirst_oid(cell)))
			continue;
		add_task(round, lfirst_oid(cell));
		skv_progress.tables_done--;
	}
	return heirs != NIL;
}

void
skv_run_round(SkvRound *round)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "securekv round", ALLOCSET_DEFAULT_SIZES);
	SkvPatience patience = {round->deadline, 0};
	SkvSurvey survey = skv_survey_tables();
	ListCell *cell;

	foreach (cell, survey.tables)
		add_task(round, lfirst_oid(cell));
	skv_progress_phase(round->phase, list_length(round->undone));

	for (;;)
	{
		round->last = GetCurrentTimestamp() >= round->deadline;
		attempt_all(round, scratch);
		if (round->last || is_hopeless(round))
		{
			if (!follow_moved_files(round, &survey))
				break;
			continue;
		}
		show_blocker(round, &patience, scratch);
		(void) skv_wait_to_retry(&patience);
	}
	if (round->undone != NIL)
		round->blocker = name_blocker(round);
	MemoryContextDelete(scratch);
}
