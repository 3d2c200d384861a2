/*
 * pack_scan.c
 *		The executor node that reads ranges of a table's pack key.
 *
 * A statement that gets one row spends more time starting its plan than
 * running it.  So the table's storage is not touched until a row is asked for,
 * and the key conditions are compiled only if a concurrent update makes the
 * server check a row again.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/tableam.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "utils/plancache.h"
#include "utils/rel.h"
#include "utils/ruleutils.h"

#include "compat_executor.h"
#include "planner/pack_scan.h"
#include "planner/ranges.h"
#include "planner/term.h"
#include "table/layout.h"
#include "tree/cursor.h"

typedef enum Progress
{
	UNSTARTED,
	READING,
	NO_RANGES
} Progress;

typedef struct PackScan
{
	CustomScanState node;
	bool backward;
	bool unique;
	Progress progress;
	SkvRangeScan *rows;
	ExprState *recheck;
	SkvTreeUsage usage; /* counted only for EXPLAIN ANALYZE */
	SkvRanges ranges;
} PackScan;

static inline const CustomScan *
plan_of(const PackScan *scan)
{
	return (const CustomScan *) scan->node.ss.ps.plan;
}

/*
 * The server has given the node a virtual slot, and compiled its expressions
 * for one.  The table's own slot decodes lazily and has the system columns.
 */
static void
use_table_slot(ScanState *state, EState *estate)
{
	Relation table = state->ss_currentRelation;

	ExecInitScanTupleSlot(estate, state, RelationGetDescr(table), table_slot_callbacks(table));
	state->ps.subPlan = NIL;
	ExecAssignScanProjectionInfo(state);
	state->ps.qual = ExecInitQual(state->ps.plan->qual, &state->ps);
}

static void
begin_scan(CustomScanState *node, EState *estate, int eflags)
{
	PackScan *scan = (PackScan *) node;
	const CustomScan *plan = plan_of(scan);

	use_table_slot(&node->ss, estate);
	scan->backward = boolVal(list_nth(plan->custom_private, SKV_PLAN_BACKWARD));
	scan->unique = boolVal(list_nth(plan->custom_private, SKV_PLAN_UNIQUE));

	skv_ranges_init(&scan->ranges, list_nth(plan->custom_private, SKV_PLAN_TERMS),
					list_nth(plan->custom_exprs, SKV_PLAN_VALUES), &node->ss.ps);
	if (estate->es_epq_active)
		scan->recheck =
			ExecInitQual(list_nth(plan->custom_exprs, SKV_PLAN_CONDITIONS), &node->ss.ps);
}

/* A change of key invalidates plans.  Should one ever be missed, fail rather than misread. */
static void
check_key(const PackScan *scan)
{
	Relation table = scan->node.ss.ss_currentRelation;
	List *planned = list_nth(plan_of(scan)->custom_private, SKV_PLAN_KEY);
	const SkvLayout *layout = skv_range_layout(scan->rows);

	for (int i = 0; i < list_length(planned) / 2; i++)
	{
		if (i < layout->nkeys && layout->keys[i].column.attnum == list_nth_int(planned, 2 * i) &&
			layout->keys[i].column.order == list_nth_int(planned, 2 * i + 1))
			continue;
		ResetPlanCache();
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("pack key of table \"%s\" has changed since the query was planned",
							   RelationGetRelationName(table)),
						errhint("Run the statement again.")));
	}
}

/* The attribute numbers that the plan reads; NULL for all. */
static Bitmapset *
columns_read(const PackScan *scan)
{
	const Scan *plan = &plan_of(scan)->scan;
	Bitmapset *found = NULL;
	Bitmapset *columns;
	int member = -1;

	if (scan->node.ss.ps.ps_ProjInfo == NULL)
		return NULL;
	pull_varattnos((Node *) plan->plan.targetlist, plan->scanrelid, &found);
	pull_varattnos((Node *) plan->plan.qual, plan->scanrelid, &found);
	if (bms_is_member(-FirstLowInvalidHeapAttributeNumber, found))
		return NULL;

	/* No column has number 0, but an empty set would stand for all. */
	columns = bms_make_singleton(0);
	while ((member = bms_next_member(found, member)) >= 0)
		columns = bms_add_member(columns, Max(0, member + FirstLowInvalidHeapAttributeNumber));
	return columns;
}

static void
start_reading(PackScan *scan, ScanDirection direction)
{
	ScanState *state = &scan->node.ss;

	scan->progress = NO_RANGES;
	if (!skv_ranges_start(&scan->ranges, direction))
		return;
	if (scan->rows == NULL)
	{
		scan->rows = skv_range_begin(state->ss_currentRelation, state->ps.state->es_snapshot,
									 columns_read(scan));
		check_key(scan);
	}
	skv_range_set(scan->rows, &scan->ranges.low, &scan->ranges.high, scan->unique);
	scan->progress = READING;
}

static inline bool
read_row(PackScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	while (!skv_range_next(scan->rows, direction, slot))
	{
		CHECK_FOR_INTERRUPTS();
		if (!skv_ranges_step(&scan->ranges, direction))
			return false;
		skv_range_set(scan->rows, &scan->ranges.low, &scan->ranges.high, scan->unique);
	}
	return true;
}

static bool
read_row_counting(PackScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	SkvTreeUsage before = skv_tree_usage;
	bool found = read_row(scan, direction, slot);

	scan->usage.packs += skv_tree_usage.packs - before.packs;
	scan->usage.stored_bytes += skv_tree_usage.stored_bytes - before.stored_bytes;
	scan->usage.raw_bytes += skv_tree_usage.raw_bytes - before.raw_bytes;
	return found;
}

static TupleTableSlot *
next_row(ScanState *state)
{
	PackScan *scan = (PackScan *) state;
	TupleTableSlot *slot = state->ss_ScanTupleSlot;
	bool forward = ScanDirectionIsForward(state->ps.state->es_direction) != scan->backward;
	ScanDirection direction = forward ? ForwardScanDirection : BackwardScanDirection;

	if (unlikely(scan->progress == UNSTARTED))
		start_reading(scan, direction);
	if (likely(scan->progress == READING) &&
		(state->ps.instrument ? read_row_counting(scan, direction, slot)
							  : read_row(scan, direction, slot)))
		return slot;
	return ExecClearTuple(slot);
}

/* Whether the newer version of a row still lies in the ranges. */
static bool
recheck_row(ScanState *state, TupleTableSlot *slot)
{
	ExprContext *econtext = state->ps.ps_ExprContext;

	econtext->ecxt_scantuple = slot;
	return ExecQualAndReset(((PackScan *) state)->recheck, econtext);
}

static TupleTableSlot *
execute_scan(CustomScanState *node)
{
	return ExecScan(&node->ss, next_row, recheck_row);
}

static void
restart_scan(CustomScanState *node)
{
	((PackScan *) node)->progress = UNSTARTED;
	ExecScanReScan(&node->ss);
}

static void
end_scan(CustomScanState *node)
{
	PackScan *scan = (PackScan *) node;

	ExecClearTuple(node->ss.ss_ScanTupleSlot);
	if (scan->rows)
		skv_range_end(scan->rows);
}

static void
explain_scan(CustomScanState *node, List *ancestors, ExplainState *explain)
{
	const PackScan *scan = (PackScan *) node;
	List *conditions = list_nth(plan_of(scan)->custom_exprs, SKV_PLAN_CONDITIONS);

	if (conditions != NIL)
	{
		List *context = set_deparse_context_plan(explain->deparse_cxt, node->ss.ps.plan, ancestors);

		ExplainPropertyText("Key Cond",
							deparse_expression((Node *) make_ands_explicit(conditions), context,
											   explain->verbose, false),
							explain);
	}
	if (scan->backward || explain->format != EXPLAIN_FORMAT_TEXT)
		ExplainPropertyText("Scan Direction", scan->backward ? "Backward" : "Forward", explain);
	if (explain->analyze)
	{
		ExplainPropertyInteger("Packs Opened", NULL, scan->usage.packs, explain);
		ExplainPropertyInteger("Raw Bytes", NULL, scan->usage.raw_bytes, explain);
		ExplainPropertyInteger("Stored Bytes", NULL, scan->usage.stored_bytes, explain);
	}
}

static const CustomExecMethods exec_methods = {
	.CustomName = SKV_PACK_SCAN_NAME,
	.BeginCustomScan = begin_scan,
	.ExecCustomScan = execute_scan,
	.EndCustomScan = end_scan,
	.ReScanCustomScan = restart_scan,
	.ExplainCustomScan = explain_scan,
};

static Node *
create_state(CustomScan *plan)
{
	PackScan *scan = palloc0(sizeof(PackScan));

	NodeSetTag(scan, T_CustomScanState);
	scan->node.methods = &exec_methods;
	return (Node *) scan;
}

const CustomScanMethods skv_pack_scan_methods = {
	.CustomName = SKV_PACK_SCAN_NAME,
	.CreateCustomScanState = create_state,
};
