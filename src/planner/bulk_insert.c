/*
 * bulk_insert.c
 *		Reading ahead of an INSERT.
 *
 * The executor inserts one row at a time, which seals each on its own, three
 * times over.  So once a plain INSERT has had some rows, we draw batches from
 * its source, store them as COPY would, and then hand the same rows on.  The
 * executor still checks, counts and returns each; only its insertion is void.
 *
 * That is done only if nothing can change a row on its way, or look at the
 * table meanwhile.  One difference remains: when two rows of a batch would each
 * raise an error, the later row's may come first.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "executor/executor.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/rel.h"

#include "planner/bulk_insert.h"
#include "table/access.h"
#include "table/checks.h"
#include "table/loader.h"
#include "table/slot.h"

/* A short statement gains nothing. */
#define ROWS_BEFORE_BATCHING 100

#define BATCH_ROWS 1000
#define BATCH_BYTES ((Size) 512 * 1024)

typedef struct ReadAhead
{
	ModifyTableState *insert;
	ExecProcNodeMtd source;
	int64 passed; /* rows handed on before any batch */
	bool nested;  /* some function has run a query of its own */
	bool exhausted;

	BulkInsertState bulk;  /* NULL until the first batch */
	MemoryContext context; /* of the slots' values */
	TupleTableSlot **slots;
	int count;
	int next;
} ReadAhead;

static ExecutorRun_hook_type next_run_hook = NULL;

/* That of the statement that is running, if it has one. */
static ReadAhead *current = NULL;

static Relation
target_of(const ModifyTableState *insert)
{
	return insert->resultRelInfo->ri_RelationDesc;
}

/* A plan lists each function in it that is not built in, but not those that its domains call. */
static bool
runs_no_user_code(const PlannedStmt *plan)
{
	return plan->invalItems == NIL && !plan->hasModifyingCTE;
}

/* RETURNING currval() would tell that the source has run ahead; a subplan could hide one. */
static bool
may_be_volatile(List *expressions)
{
	return contain_volatile_functions((Node *) expressions) ||
		   contain_subplans((Node *) expressions);
}

static bool
has_junk(const Plan *plan)
{
	ListCell *cell;

	foreach (cell, plan->targetlist)
		if (lfirst_node(TargetEntry, cell)->resjunk)
			return true;
	return false;
}

static bool
can_batch(const ModifyTableState *insert)
{
	const ModifyTable *plan = (const ModifyTable *) insert->ps.plan;
	const TriggerDesc *triggers = insert->resultRelInfo->ri_TrigDesc;
	const TupleConstr *constraints = RelationGetDescr(target_of(insert))->constr;

	return (triggers == NULL || !triggers->trig_insert_before_row) &&
		   (constraints == NULL || !constraints->has_generated_stored) &&
		   !skv_has_volatile_check(target_of(insert)) && !has_junk(outerPlan(plan)) &&
		   !may_be_volatile(plan->returningLists) && !may_be_volatile(plan->withCheckOptionLists);
}

static void
begin_batches(ReadAhead *ahead)
{
	MemoryContext query = ahead->insert->ps.state->es_query_cxt;
	MemoryContext caller = MemoryContextSwitchTo(query);

	ahead->bulk = GetBulkInsertState();
	ahead->slots = palloc0(BATCH_ROWS * sizeof(TupleTableSlot *));
	ahead->context = AllocSetContextCreate(query, "securekv insert batch", ALLOCSET_DEFAULT_SIZES);
	MemoryContextSwitchTo(caller);
}

static void
read_batch(ReadAhead *ahead, PlanState *source)
{
	Relation table = target_of(ahead->insert);
	MemoryContext caller = MemoryContextSwitchTo(ahead->context);
	TupleDesc columns;
	size_t bytes = 0;

	/* The slots' own descriptor is not counted, so they can just be forgotten. */
	MemoryContextReset(ahead->context);
	columns = CreateTupleDescCopy(RelationGetDescr(table));
	MemoryContextSwitchTo(caller);

	for (ahead->count = ahead->next = 0; ahead->count < BATCH_ROWS && bytes < BATCH_BYTES;)
	{
		TupleTableSlot *row = ahead->source(source);

		ahead->exhausted = TupIsNull(row);
		if (ahead->exhausted)
			break;
		MemoryContextSwitchTo(ahead->context);
		ahead->slots[ahead->count] = MakeSingleTupleTableSlot(columns, table_slot_callbacks(table));
		ExecCopySlot(ahead->slots[ahead->count], row);
		bytes += columns->natts * sizeof(Datum) + skv_row_size(table, ahead->slots[ahead->count++]);
		MemoryContextSwitchTo(caller);
		ResetPerTupleExprContext(ahead->insert->ps.state);
	}
}

static TupleTableSlot *
next_row(PlanState *source)
{
	ReadAhead *ahead = current;
	Relation table = target_of(ahead->insert);

	if (ahead->bulk == NULL)
	{
		if (ahead->passed++ != ROWS_BEFORE_BATCHING || ahead->nested || !can_batch(ahead->insert))
			return ahead->source(source);
		begin_batches(ahead);
	}
	if (ahead->next == ahead->count && !ahead->exhausted)
	{
		read_batch(ahead, source);
		if (ahead->count > 0)
			table_multi_insert(table, ahead->slots, ahead->count, source->state->es_output_cid, 0,
							   ahead->bulk);
	}
	if (ahead->next < ahead->count)
	{
		skv_slot_set_inserted(ahead->slots[ahead->next]);
		return ahead->slots[ahead->next++];
	}
	FreeBulkInsertState(ahead->bulk);
	table_finish_bulk_insert(table, 0);
	return NULL;
}

static ModifyTableState *
plain_insert_of(const QueryDesc *query, uint64 limit)
{
	ModifyTableState *insert = (ModifyTableState *) query->planstate;

	if (query->operation != CMD_INSERT || limit != 0 || !IsA(insert, ModifyTableState) ||
		insert->mt_done || !skv_is_our_table(target_of(insert)) ||
		((ModifyTable *) insert->ps.plan)->onConflictAction != ONCONFLICT_NONE ||
		!runs_no_user_code(query->plannedstmt))
		return NULL;
	return insert;
}

static void
run_next(QueryDesc *query, ScanDirection direction, uint64 limit, bool once)
{
	(next_run_hook != NULL ? next_run_hook : standard_ExecutorRun)(query, direction, limit, once);
}

static pg_noinline void
run_with(ReadAhead *ahead, bool loads, QueryDesc *query, ScanDirection direction, uint64 limit,
		 bool once)
{
	ReadAhead *outer = current;

	current = ahead;
	skv_loading_new_table = loads;
	PG_TRY();
	{
		run_next(query, direction, limit, once);
	}
	PG_FINALLY();
	{
		current = outer;

		/* An outer CREATE TABLE AS has now run a query, so it stores its other rows at once. */
		skv_loading_new_table = false;
	}
	PG_END_TRY();
}

static void
run_query(QueryDesc *query, ScanDirection direction, uint64 limit, bool once)
{
	ModifyTableState *insert = plain_insert_of(query, limit);
	bool loads = query->dest->mydest == DestIntoRel && runs_no_user_code(query->plannedstmt);

	if (current != NULL)
		current->nested = true;
	if (insert != NULL)
	{
		ReadAhead ahead = {.insert = insert, .source = outerPlanState(insert)->ExecProcNodeReal};

		ExecSetExecProcNode(outerPlanState(insert), next_row);
		run_with(&ahead, false, query, direction, limit, once);
		ExecSetExecProcNode(outerPlanState(insert), ahead.source);
	}
	else if (loads != skv_loading_new_table)
		run_with(current, loads, query, direction, limit, once);
	else
		run_next(query, direction, limit, once);
}

void
skv_bulk_insert_init(void)
{
	next_run_hook = ExecutorRun_hook;
	ExecutorRun_hook = run_query;
}
