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
#include "optimizer/plancat.h"
#include "optimizer/planner.h"

#include "ddl/disguise.h"
#include "ddl/index_queries.h"
#include "ddl/index_upsert.h"
#include "index/cost.h"

static planner_hook_type next_planner;
static get_relation_info_hook_type next_relation_info;
static ExecutorStart_hook_type next_start;
static ExecutorRun_hook_type next_run;
static ExecutorFinish_hook_type next_finish;

static pg_attribute_hot PlannedStmt *
on_plan(Query *query, const char *text, int options, ParamListInfo params)
{
	planner_hook_type plan = next_planner ? next_planner : standard_planner;
	PlannedStmt *volatile planned = NULL;
	int suspended;

	if (skv_disguise_mark() == 0)
		return plan(query, text, options, params);

	suspended = skv_disguise_suspend();
	PG_TRY();
	{
		planned = plan(query, text, options, params);
	}
	PG_FINALLY();
	{
		skv_disguise_resume(suspended);
	}
	PG_END_TRY();
	return planned;
}

static pg_attribute_hot void
on_relation_info(PlannerInfo *root, Oid relid, bool inheritance_parent, RelOptInfo *rel)
{
	skv_index_plan_as_btree(rel);
	if (next_relation_info != NULL)
		next_relation_info(root, relid, inheritance_parent, rel);
}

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

/* The arguments of one of the executor's entry points. */
typedef struct Step
{
	QueryDesc *query;
	int flags;
	ScanDirection direction;
	uint64 count;
	bool once;
} Step;

typedef void (*Take)(const Step *step);

static pg_noinline void
take_in_disguise(Take take, const Step *step, List *indexes)
{
	int mark = skv_disguise_mark();

	PG_TRY();
	{
		ListCell *cell;

		foreach (cell, indexes)
			skv_disguise_index(lfirst_oid(cell));
		take(step);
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

static pg_attribute_always_inline void
take_step(Take take, const Step *step, List *indexes)
{
	if (indexes == NIL)
		take(step);
	else
		take_in_disguise(take, step, indexes);
}

static inline void
start(const Step *step)
{
	(next_start ? next_start : standard_ExecutorStart)(step->query, step->flags);
}

static inline void
run(const Step *step)
{
	(next_run ? next_run : standard_ExecutorRun)(step->query, step->direction, step->count,
												 step->once);
}

static inline void
finish(const Step *step)
{
	(next_finish ? next_finish : standard_ExecutorFinish)(step->query);
}

static pg_attribute_hot void
on_start(QueryDesc *query, int flags)
{
	Step step = {.query = query, .flags = flags};

	take_step(start, &step, row_compared_indexes(query->plannedstmt));
	if (!(flags & EXEC_FLAG_EXPLAIN_ONLY) &&
		(query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE))
		skv_prepare_upserts(query);
}

static pg_attribute_hot void
on_run(QueryDesc *query, ScanDirection direction, uint64 count, bool once)
{
	Step step = {.query = query, .direction = direction, .count = count, .once = once};

	take_step(run, &step, rechecked_indexes(query->plannedstmt));
}

static pg_attribute_hot void
on_finish(QueryDesc *query)
{
	Step step = {.query = query};

	take_step(finish, &step,
			  query->plannedstmt->hasModifyingCTE ? row_compared_indexes(query->plannedstmt) : NIL);
}

void
skv_index_queries_init(void)
{
	next_planner = planner_hook;
	planner_hook = on_plan;
	next_relation_info = get_relation_info_hook;
	get_relation_info_hook = on_relation_info;
	next_start = ExecutorStart_hook;
	ExecutorStart_hook = on_start;
	next_run = ExecutorRun_hook;
	ExecutorRun_hook = on_run;
	next_finish = ExecutorFinish_hook;
	ExecutorFinish_hook = on_finish;
}
