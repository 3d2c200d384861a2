/*
 * insert.c
 *		Recognizing the statements whose rows may be stored in bulk.
 *
 * These are a plain INSERT, whose source is then read ahead, and CREATE TABLE
 * AS, whose rows are sorted; both only if nothing in the query can tell (B1).
 */
#include "postgres.h"

#include "executor/executor.h"
#include "utils/rel.h"

#include "bulk/blind.h"
#include "bulk/insert.h"
#include "bulk/read_ahead.h"
#include "table/loader.h"
#include "table/whose.h"

/* That of the statement that is running, if it has one. */
static SkvReadAhead *current = NULL;

static TupleTableSlot *
next_row(PlanState *source)
{
	return skv_read_ahead(current, source);
}

static bool
gives_one_row(const Plan *source)
{
	return IsA(source, Result) && outerPlan(source) == NULL;
}

static ModifyTableState *
plain_insert_of(const QueryDesc *query, uint64 limit)
{
	ModifyTableState *insert = (ModifyTableState *) query->planstate;

	if (query->operation != CMD_INSERT || limit != 0 || !IsA(insert, ModifyTableState) ||
		insert->mt_done || gives_one_row(outerPlan(insert->ps.plan)) ||
		((ModifyTable *) insert->ps.plan)->onConflictAction != ONCONFLICT_NONE ||
		query->plannedstmt->hasModifyingCTE)
		return NULL;
	if (!skv_reaches_packs(RelationGetRelid(insert->resultRelInfo->ri_RelationDesc)))
		return NULL;
	return insert;
}

static pg_noinline void
run_with(SkvReadAhead *ahead, bool loads, SkvCall *call)
{
	SkvReadAhead *outer = current;

	current = ahead;
	skv_loading_new_table = loads;
	PG_TRY();
	{
		skv_proceed(call);
	}
	PG_FINALLY();
	{
		current = outer;

		/* An outer CREATE TABLE AS has now run a query, so it stores its other rows at once. */
		skv_loading_new_table = false;
	}
	PG_END_TRY();
}

pg_attribute_hot void
skv_run_in_bulk(SkvCall *call)
{
	QueryDesc *query = call->query;
	ModifyTableState *insert = plain_insert_of(query, call->count);
	bool loads = query->dest->mydest == DestIntoRel &&
				 skv_source_is_blind(query->plannedstmt, query->plannedstmt->planTree);

	if (current != NULL)
		current->nested = true;
	if (insert != NULL)
	{
		SkvReadAhead ahead = {.insert = insert, .source = outerPlanState(insert)->ExecProcNodeReal};

		ExecSetExecProcNode(outerPlanState(insert), next_row);
		run_with(&ahead, false, call);
		ExecSetExecProcNode(outerPlanState(insert), ahead.source);
	}
	else if (loads != skv_loading_new_table)
		run_with(current, loads, call);
	else
		skv_proceed(call);
}
