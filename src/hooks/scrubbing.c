/*
 * scrubbing.c
 *		The moments of a statement and of a transaction at which memory is scrubbed (T7).
 *
 * The access methods scrub too, when they hand back to a statement that goes on to
 * change the catalog.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "crypto/clean_heap.h"
#include "crypto/scrub.h"
#include "hooks/scrubbing.h"
#include "planner/temp_files.h"
#include "table/whose.h"

/* The heap is being kept clean from one transaction to the next. */
static bool spans_transactions = false;

static bool
changes_catalog(Node *tree)
{
	return IsA(tree, VacuumStmt) || IsA(tree, ReindexStmt) || IsA(tree, TruncateStmt) ||
		   GetCommandLogLevel(tree) == LOGSTMT_DDL;
}

void
skv_scrub_utility(SkvCall *call)
{
	bool outer = skv_changing_catalog;
	bool changes = changes_catalog(call->statement->utilityStmt);

	if (changes)
		skv_scrub();
	skv_changing_catalog = changes;
	PG_TRY();
	{
		skv_proceed(call);
	}
	PG_FINALLY();
	{
		skv_changing_catalog = outer;
		if (spans_transactions && !outer && MyBackendType != B_AUTOVAC_WORKER)
		{
			spans_transactions = false;
			skv_end_clean_heap();
		}
	}
	PG_END_TRY();
}

void
skv_scrub_afterwards(SkvCall *call)
{
	skv_proceed(call);
	if (skv_changing_catalog)
		skv_scrub();
}

static bool
never_sorts_or_groups(const Plan *plan)
{
	if (plan == NULL)
		return true;
	check_stack_depth();
	switch (nodeTag(plan))
	{
		case T_BitmapHeapScan:
		case T_BitmapIndexScan:
		case T_IndexOnlyScan:
		case T_IndexScan:
		case T_Limit:
		case T_LockRows:
		case T_ModifyTable:
		case T_NestLoop:
		case T_Result:
		case T_SeqScan:
		case T_ValuesScan:
			return never_sorts_or_groups(plan->lefttree) && never_sorts_or_groups(plan->righttree);
		default:
			return false;
	}
}

/* A query on our own tables is held to the setting instead. */
static bool
may_spill_unguarded(const SkvCall *call)
{
	const PlannedStmt *plan = call->query != NULL ? call->query->plannedstmt : NULL;

	if (plan == NULL)
		return !IsA(call->statement->utilityStmt, TransactionStmt);
	return (plan->subplans != NIL || !never_sorts_or_groups(plan->planTree)) &&
		   !skv_plan_reaches_packs(plan);
}

/* A sort or a grouping that spills writes whole blocks, with what their memory held before. */
void
skv_scrub_spills(SkvCall *call)
{
	if (!skv_has_held_keys || !skv_spills_are_guarded() || !may_spill_unguarded(call))
	{
		skv_proceed(call);
		return;
	}
	skv_begin_clean_heap();
	PG_TRY();
	{
		skv_proceed(call);
	}
	PG_FINALLY();
	{
		skv_end_clean_heap();
	}
	PG_END_TRY();
}

/*
 * No hook tells of a transaction's start, and in VACUUM FULL or in a worker one may go
 * straight to the catalog.  The commit itself does so to empty temporary tables.
 */
static void
before_commit(void)
{
	if (!spans_transactions && (skv_changing_catalog || MyBackendType == B_AUTOVAC_WORKER))
	{
		spans_transactions = true;
		skv_begin_clean_heap();
	}
	if (spans_transactions || skv_transaction_is_clean() || MyBackendType == B_BG_WORKER ||
		(MyXactFlags & XACT_FLAGS_ACCESSEDTEMPNAMESPACE))
	{
		skv_clean_next_transaction();
		skv_scrub_stack();
	}
}

void
skv_scrub_at_transaction(XactEvent event)
{
	if (skv_has_held_keys && event == XACT_EVENT_PRE_COMMIT)
		before_commit();

	/* The server collects a prepared transaction's state in the current context, with gaps. */
	if (skv_has_held_keys && event == XACT_EVENT_PRE_PREPARE)
	{
		skv_scrub();
		MemoryContextSwitchTo(TopTransactionContext);
	}
}
