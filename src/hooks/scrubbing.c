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

#include "crypto/scrub.h"
#include "hooks/scrubbing.h"
#include "planner/temp_files.h"
#include "table/whose.h"

/* The state of a prepared transaction takes 32 bytes for each lock. */
#define PREPARED_STATE_SIZE (256 * 1024)
#define CLEARED_AT_ONCE 1024

void
skv_scrub_utility(SkvCall *call)
{
	bool outer = skv_changing_catalog;

	skv_changing_catalog = GetCommandLogLevel(call->statement->utilityStmt) == LOGSTMT_DDL;
	PG_TRY();
	{
		skv_proceed(call);
	}
	PG_FINALLY();
	{
		skv_changing_catalog = outer;
	}
	PG_END_TRY();
	skv_scrub();
}

void
skv_scrub_query_end(SkvCall *call)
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

/* The server collects that state in the current context, and leaves gaps of up to 7 bytes. */
static void
prepare_in_clean_memory(void)
{
	MemoryContext clean =
		AllocSetContextCreate(TopTransactionContext, "securekv prepared state", PREPARED_STATE_SIZE,
							  PREPARED_STATE_SIZE, PREPARED_STATE_SIZE);
	Size first_block = MemoryContextMemAllocated(clean, false);

	while (MemoryContextMemAllocated(clean, false) == first_block)
		(void) MemoryContextAllocZero(clean, CLEARED_AT_ONCE);
	MemoryContextReset(clean);
	MemoryContextSwitchTo(clean);
}

/* A commit empties temporary tables, and a subscription's worker then notes its progress. */
void
skv_scrub_at_transaction(XactEvent event)
{
	if (!skv_has_held_keys)
		return;
	if (event == XACT_EVENT_PRE_PREPARE)
	{
		prepare_in_clean_memory();
		skv_scrub();
	}
	else if (event == XACT_EVENT_PRE_COMMIT &&
			 (MyBackendType != B_BACKEND || (MyXactFlags & XACT_FLAGS_ACCESSEDTEMPNAMESPACE)))
		skv_scrub();
}
