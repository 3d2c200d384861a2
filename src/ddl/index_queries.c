/*
 * index_queries.c
 *		Getting the planner and the executor to treat our indexes as btrees.
 *
 * The executor insists on a btree for a row comparison, when it starts a scan,
 * and again whenever it rechecks an updated row.  The planner must never see a
 * disguise, or it would read our metapage as btree's.  A query that has neither
 * a row comparison nor ON CONFLICT costs a walk over its plan, and no lookup.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"

#include "ddl/disguise.h"
#include "ddl/index_queries.h"
#include "ddl/index_upsert.h"

static List *
add_if_row_compared(List *indexes, Oid index, List *quals)
{
	ListCell *cell;

	foreach (cell, quals)
		if (IsA(lfirst(cell), RowCompareExpr))
			return lappend_oid(indexes, index);
	return indexes;
}

static List *
other_children(Plan *plan)
{
	switch (nodeTag(plan))
	{
		case T_Append:
			return ((Append *) plan)->appendplans;
		case T_MergeAppend:
			return ((MergeAppend *) plan)->mergeplans;
		case T_BitmapAnd:
			return ((BitmapAnd *) plan)->bitmapplans;
		case T_BitmapOr:
			return ((BitmapOr *) plan)->bitmapplans;
		case T_CustomScan:
			return ((CustomScan *) plan)->custom_plans;
		default:
			return NIL;
	}
}

static pg_attribute_hot List *
add_row_compared_in(List *indexes, Plan *plan)
{
	ListCell *cell;

	if (plan == NULL)
		return indexes;
	if (IsA(plan, IndexScan))
		return add_if_row_compared(indexes, ((IndexScan *) plan)->indexid,
								   ((IndexScan *) plan)->indexqual);
	if (IsA(plan, IndexOnlyScan))
		return add_if_row_compared(indexes, ((IndexOnlyScan *) plan)->indexid,
								   ((IndexOnlyScan *) plan)->indexqual);
	if (IsA(plan, BitmapIndexScan))
		return add_if_row_compared(indexes, ((BitmapIndexScan *) plan)->indexid,
								   ((BitmapIndexScan *) plan)->indexqual);

	check_stack_depth();
	if (IsA(plan, SubqueryScan))
		return add_row_compared_in(indexes, ((SubqueryScan *) plan)->subplan);
	foreach (cell, other_children(plan))
		indexes = add_row_compared_in(indexes, lfirst(cell));
	return add_row_compared_in(add_row_compared_in(indexes, plan->lefttree), plan->righttree);
}

static pg_attribute_hot List *
row_compared_indexes(PlannedStmt *planned)
{
	List *indexes = add_row_compared_in(NIL, planned->planTree);
	ListCell *cell;

	foreach (cell, planned->subplans)
		indexes = add_row_compared_in(indexes, lfirst(cell));
	return indexes;
}

/* Only a query that locks or changes rows starts its scans again while it runs. */
static List *
rechecked_indexes(PlannedStmt *planned)
{
	bool rechecks =
		planned->commandType != CMD_SELECT || planned->rowMarks != NIL || planned->hasModifyingCTE;

	return rechecks ? row_compared_indexes(planned) : NIL;
}

static pg_noinline void
proceed_disguised(SkvCall *call, List *indexes)
{
	int mark = skv_disguise_mark();

	PG_TRY();
	{
		ListCell *cell;

		foreach (cell, indexes)
			skv_disguise_index(lfirst_oid(cell));
		skv_proceed(call);
	}
	PG_CATCH();
	{
		skv_disguise_take_off(mark, true);
		PG_RE_THROW();
	}
	PG_END_TRY();
	skv_disguise_take_off(mark, false);
	list_free(indexes);
}

static inline void
proceed(SkvCall *call, List *indexes)
{
	if (indexes == NIL)
		skv_proceed(call);
	else
		proceed_disguised(call, indexes);
}

pg_attribute_hot void
skv_disguise_start(SkvCall *call)
{
	QueryDesc *query = call->query;

	proceed(call, row_compared_indexes(query->plannedstmt));
	if (!(call->flags & EXEC_FLAG_EXPLAIN_ONLY) &&
		(query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE))
		skv_prepare_upserts(query);
}

pg_attribute_hot void
skv_disguise_run(SkvCall *call)
{
	proceed(call, rechecked_indexes(call->query->plannedstmt));
}

pg_attribute_hot void
skv_disguise_finish(SkvCall *call)
{
	PlannedStmt *planned = call->query->plannedstmt;

	proceed(call, planned->hasModifyingCTE ? row_compared_indexes(planned) : NIL);
}

PlannedStmt *
skv_plan_undisguised(planner_hook_type plan, Query *query, const char *text, int options,
					 ParamListInfo parameters)
{
	PlannedStmt *volatile planned = NULL;
	int suspended = skv_disguise_suspend();

	PG_TRY();
	{
		planned = plan(query, text, options, parameters);
	}
	PG_FINALLY();
	{
		skv_disguise_resume(suspended);
	}
	PG_END_TRY();
	return planned;
}
