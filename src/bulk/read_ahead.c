/*
 * read_ahead.c
 *		Reading ahead of an INSERT.
 *
 * The executor inserts one row at a time, which seals each on its own, three
 * times over.  So once a plain INSERT has had some rows, we draw batches from
 * its source, store them as COPY would, and then hand the same rows on.  The
 * executor still checks, counts and returns each; only its insertion is void.
 *
 * That is done only if nothing can change a row on its way, or look at the
 * table meanwhile (B1).  One difference remains: when two rows of a batch would each
 * raise an error, the later row's may come first.
 */
#include "postgres.h"

#include "executor/execPartition.h"
#include "executor/executor.h"
#include "utils/rel.h"

#include "bulk/blind.h"
#include "bulk/entries.h"
#include "bulk/read_ahead.h"
#include "table/access.h"
#include "table/modify.h"
#include "table/row.h"
#include "table/slot.h"

/* A short statement gains nothing. */
#define ROWS_BEFORE_BATCHING 100

#define BATCH_ROWS 1000
#define BATCH_BYTES ((Size) 512 * 1024)

static Relation
named_table(const SkvReadAhead *ahead)
{
	return ahead->insert->resultRelInfo->ri_RelationDesc;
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

/* A partition whose columns lie otherwise than its parent's has a slot of its own. */
static bool
takes_batches(const ResultRelInfo *target)
{
	const TriggerDesc *triggers = target->ri_TrigDesc;
	Relation table = target->ri_RelationDesc;
	const TupleConstr *constraints = RelationGetDescr(table)->constr;

	return skv_is_our_table(table) && target->ri_PartitionTupleSlot == NULL &&
		   (triggers == NULL || !triggers->trig_insert_before_row) &&
		   (constraints == NULL || !constraints->has_generated_stored) && skv_table_is_blind(table);
}

static bool
can_batch(const ModifyTableState *insert)
{
	const ModifyTable *plan = (const ModifyTable *) insert->ps.plan;

	return !has_junk(outerPlan(plan)) &&
		   skv_source_is_blind(insert->ps.state->es_plannedstmt, outerPlan(plan)) &&
		   skv_expressions_are_blind((Node *) plan->returningLists) &&
		   skv_expressions_are_blind((Node *) plan->withCheckOptionLists) &&
		   (insert->mt_partition_tuple_routing != NULL || takes_batches(insert->resultRelInfo));
}

static void
begin_batches(SkvReadAhead *ahead)
{
	EState *estate = ahead->insert->ps.state;
	ResultRelInfo *named = ahead->insert->resultRelInfo;
	MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);

	ahead->bulk = GetBulkInsertState();
	ahead->slots = palloc(BATCH_ROWS * sizeof(TupleTableSlot *));
	ahead->targets = palloc(BATCH_ROWS * sizeof(ResultRelInfo *));
	ahead->context = AllocSetContextCreate(CurrentMemoryContext, "securekv insert batch",
										   ALLOCSET_DEFAULT_SIZES);

	/* The executor passes a row's slot on only if it is of the same kind as this one. */
	ahead->executors_slot = named->ri_newTupleSlot;
	named->ri_newTupleSlot =
		ExecInitExtraTupleSlot(estate, RelationGetDescr(named->ri_RelationDesc), &skv_slot_ops);
	MemoryContextSwitchTo(caller);
}

/* The table that a row goes to; NULL if that takes no batches. */
static ResultRelInfo *
route(SkvReadAhead *ahead, TupleTableSlot *row)
{
	ModifyTableState *insert = ahead->insert;
	ResultRelInfo *target;
	MemoryContext caller;

	if (insert->mt_partition_tuple_routing == NULL)
		return insert->resultRelInfo;
	target = ExecFindPartition(insert, insert->resultRelInfo, insert->mt_partition_tuple_routing,
							   row, insert->ps.state);
	if (list_member_ptr(ahead->suitable, target))
		return target;
	if (!takes_batches(target))
		return NULL;
	caller = MemoryContextSwitchTo(insert->ps.state->es_query_cxt);
	ahead->suitable = lappend(ahead->suitable, target);
	MemoryContextSwitchTo(caller);
	return target;
}

/* A row that is left to the executor ends the batch, since its triggers must not see later ones. */
static void
read_batch(SkvReadAhead *ahead, PlanState *source)
{
	Relation table = named_table(ahead);
	MemoryContext caller = MemoryContextSwitchTo(ahead->context);
	TupleDesc columns;
	size_t bytes = 0;

	/* The slots' own descriptor is not counted, so they can just be forgotten. */
	MemoryContextReset(ahead->context);
	columns = CreateTupleDescCopy(RelationGetDescr(table));
	MemoryContextSwitchTo(caller);

	ahead->count = ahead->next = 0;
	while (ahead->count < BATCH_ROWS && bytes < BATCH_BYTES && !ahead->stopped)
	{
		TupleTableSlot *row = ahead->source(source);
		TupleTableSlot *kept;

		ahead->exhausted = TupIsNull(row);
		if (ahead->exhausted)
			break;
		MemoryContextSwitchTo(ahead->context);
		kept = ExecCopySlot(MakeSingleTupleTableSlot(columns, &skv_slot_ops), row);
		bytes += columns->natts * sizeof(Datum) + skv_row_size(table, kept);
		MemoryContextSwitchTo(caller);

		ahead->slots[ahead->count] = kept;
		ahead->targets[ahead->count] = route(ahead, kept);
		ahead->stopped = ahead->targets[ahead->count++] == NULL;
		ResetPerTupleExprContext(ahead->insert->ps.state);
	}
}

/* Stores the rows that go where row `first` does, and crosses them off. */
static SkvShare
store_share(SkvReadAhead *ahead, int first, TupleTableSlot **share)
{
	ResultRelInfo *target = ahead->targets[first];
	int count = 0;

	for (int i = first; i < ahead->count; i++)
	{
		if (ahead->targets[i] != target)
			continue;
		share[count++] = ahead->slots[i];
		ahead->targets[i] = NULL;
	}
	table_multi_insert(target->ri_RelationDesc, share, count,
					   ahead->insert->ps.state->es_output_cid, SKV_INSERT_AHEAD,
					   target == ahead->insert->resultRelInfo ? ahead->bulk : NULL);
	for (int i = 0; i < count; i++)
		skv_slot_set_inserted(share[i]);
	return (SkvShare){target->ri_RelationDesc, share, count};
}

/* The partitions' index entries are put together, since any of them could have to wait. */
static void
store_batch(SkvReadAhead *ahead)
{
	TupleTableSlot *grouped[BATCH_ROWS];
	SkvShare shares[BATCH_ROWS];
	int nshares = 0;

	for (int i = 0, stored = 0; i < ahead->count; i++)
		if (ahead->targets[i] != NULL)
		{
			shares[nshares] = store_share(ahead, i, &grouped[stored]);
			stored += shares[nshares++].count;
		}
	if (nshares > 0 && shares[0].table->rd_rel->relispartition)
		skv_put_entries_ahead(shares, nshares);
}

TupleTableSlot *
skv_read_ahead(SkvReadAhead *ahead, PlanState *source)
{
	if (ahead->bulk == NULL)
	{
		if (ahead->passed++ != ROWS_BEFORE_BATCHING || ahead->nested || !can_batch(ahead->insert))
			return ahead->source(source);
		begin_batches(ahead);
	}
	if (ahead->next == ahead->count && !ahead->exhausted && !ahead->stopped)
	{
		read_batch(ahead, source);
		store_batch(ahead);
	}
	if (ahead->next < ahead->count)
		return ahead->slots[ahead->next++];
	ahead->insert->resultRelInfo->ri_newTupleSlot = ahead->executors_slot;
	if (ahead->stopped)
		return ahead->source(source);

	/* Only a table that is named can have a backlog, or a page pinned. */
	FreeBulkInsertState(ahead->bulk);
	if (ahead->insert->mt_partition_tuple_routing == NULL)
		table_finish_bulk_insert(named_table(ahead), 0);
	return NULL;
}
