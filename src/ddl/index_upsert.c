/*
 * index_upsert.c
 *		Letting ON CONFLICT open our unique indexes.
 *
 * The executor insists on btrees only while it opens them, which it does at the
 * first row.  So we open them just before, in disguise for that one call.
 *
 * A partition is opened when the first row reaches it, and opening them all
 * beforehand would lock them all.  Instead we look at each row on its way to the
 * INSERT, work out where it will go, and have the executor route it once early
 * if that is a partition of ours that it has not yet opened.
 */
#include "postgres.h"

#include "access/table.h"
#include "catalog/partition.h"
#include "executor/execPartition.h"
#include "executor/executor.h"
#include "lib/ilist.h"
#include "nodes/makefuncs.h"
#include "partitioning/partbounds.h"
#include "partitioning/partdesc.h"
#include "storage/lmgr.h"
#include "utils/partcache.h"
#include "utils/rel.h"

#include "ddl/disguise.h"
#include "ddl/index_upsert.h"
#include "ddl/method.h"
#include "table/whose.h"

/* A partitioned table that rows have reached.  The executor's directory keeps it open. */
typedef struct Level
{
	PartitionKey key;
	PartitionDesc partitions;
	List *key_states;	  /* they read a row of the statement's own table */
	struct Level **below; /* by partition, for those that are partitioned */
	bool *reached;		  /* by partition, for leaves */
} Level;

/* Stands between a partitioned INSERT and the plan that feeds it. */
typedef struct Lookout
{
	dlist_node link;
	MemoryContextCallback on_query_end;
	ModifyTableState *insert;
	ExecProcNodeMtd next_row;
	ExprContext *context;
	Level *top;
} Lookout;

static dlist_head lookouts = DLIST_STATIC_INIT(lookouts);

/* Opens the indexes of the INSERT's own table or, given a row, of the partition that takes it. */
static void
open_in_disguise(ModifyTableState *insert, Oid table, TupleTableSlot *row)
{
	int mark = skv_disguise_mark();

	PG_TRY();
	{
		skv_disguise_indexes_of(table);
		if (row == NULL)
			ExecOpenIndices(insert->resultRelInfo, true);
		else
			ExecFindPartition(insert, insert->rootResultRelInfo, insert->mt_partition_tuple_routing,
							  row, insert->ps.state);
	}
	PG_CATCH();
	{
		skv_disguise_take_off(mark, true);
		PG_RE_THROW();
	}
	PG_END_TRY();
	skv_disguise_take_off(mark, false);
}

static List *
key_expressions(PartitionKey key)
{
	List *expressions = NIL;
	List *copies = copyObject(key->partexprs);
	int taken = 0;

	for (int i = 0; i < key->partnatts; i++)
		if (key->partattrs[i] == InvalidAttrNumber)
			expressions = lappend(expressions, list_nth(copies, taken++));
		else
			expressions = lappend(expressions, makeVar(1, key->partattrs[i], key->parttypid[i],
													   key->parttypmod[i], key->parttypcoll[i], 0));
	return expressions;
}

static Level *
open_level(const Lookout *lookout, Oid relid)
{
	EState *estate = lookout->insert->ps.state;
	Relation root = lookout->insert->rootResultRelInfo->ri_RelationDesc;
	MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);
	Relation table = table_open(relid, RowExclusiveLock);
	Level *level = palloc(sizeof(Level));
	List *expressions;

	level->partitions = PartitionDirectoryLookup(estate->es_partition_directory, table);
	level->key = RelationGetPartitionKey(table);
	level->below = palloc0(level->partitions->nparts * sizeof(Level *));
	level->reached = palloc0(level->partitions->nparts * sizeof(bool));
	expressions = key_expressions(level->key);
	if (table != root)
		expressions = map_partition_varattnos(expressions, 1, root, table);
	level->key_states = ExecInitExprList(expressions, NULL);

	table_close(table, NoLock);
	MemoryContextSwitchTo(caller);
	return level;
}

/* The partition whose bounds take in a key, or -1. */
static int
bounded_partition(const Level *level, Datum *values, bool *isnull)
{
	PartitionKey key = level->key;
	PartitionBoundInfo bounds = level->partitions->boundinfo;
	bool equal = false;
	int at;

	if (key->strategy == PARTITION_STRATEGY_HASH)
		return bounds->indexes[compute_partition_hash_value(key->partnatts, key->partsupfunc,
															key->partcollation, values, isnull) %
							   bounds->nindexes];
	if (memchr(isnull, true, key->partnatts) != NULL)
		return key->strategy == PARTITION_STRATEGY_LIST ? bounds->null_index : -1;
	if (key->strategy == PARTITION_STRATEGY_RANGE)
		return bounds
			->indexes[1 + partition_range_datum_bsearch(key->partsupfunc, key->partcollation,
														bounds, key->partnatts, values, &equal)];
	at = partition_list_bsearch(key->partsupfunc, key->partcollation, bounds, values[0], &equal);
	return at >= 0 && equal ? bounds->indexes[at] : -1;
}

/* The partition that takes the context's row, or -1, which the executor will report. */
static int
choose_partition(const Level *level, ExprContext *context)
{
	Datum values[PARTITION_MAX_KEYS] = {0};
	bool isnull[PARTITION_MAX_KEYS] = {0};
	ListCell *cell;
	int partition;

	if (level->partitions->nparts == 0)
		return -1;
	foreach (cell, level->key_states)
		values[foreach_current_index(cell)] =
			ExecEvalExpr(lfirst(cell), context, &isnull[foreach_current_index(cell)]);
	partition = bounded_partition(level, values, isnull);
	return partition >= 0 ? partition : level->partitions->boundinfo->default_index;
}

static void
look_at_row(Lookout *lookout, TupleTableSlot *row)
{
	Level *level = lookout->top;
	int partition;
	Oid leaf;

	lookout->context->ecxt_scantuple = row;
	while ((partition = choose_partition(level, lookout->context)) >= 0 &&
		   !level->partitions->is_leaf[partition])
	{
		if (level->below[partition] == NULL)
			level->below[partition] = open_level(lookout, level->partitions->oids[partition]);
		level = level->below[partition];
	}
	if (partition < 0 || level->reached[partition])
		return;

	level->reached[partition] = true;
	leaf = level->partitions->oids[partition];
	LockRelationOid(leaf, RowExclusiveLock);
	if (skv_stores_packs(leaf))
		open_in_disguise(lookout->insert, leaf, row);
}

static Lookout *
find_lookout(PlanState *source)
{
	dlist_iter iterator;

	dlist_foreach (iterator, &lookouts)
	{
		Lookout *lookout = dlist_container(Lookout, link, iterator.cur);

		if (outerPlanState(lookout->insert) == source)
			return lookout;
	}
	elog(ERROR, "no INSERT is known to read this plan");
}

static TupleTableSlot *
next_row_looked_at(PlanState *source)
{
	Lookout *lookout = find_lookout(source);
	TupleTableSlot *row = lookout->next_row(source);
	MemoryContext caller;

	if (TupIsNull(row))
		return row;
	ResetExprContext(lookout->context);
	caller = MemoryContextSwitchTo(lookout->context->ecxt_per_tuple_memory);
	look_at_row(lookout, row);
	MemoryContextSwitchTo(caller);
	return row;
}

static void
remove_lookout(void *lookout)
{
	dlist_delete(&((Lookout *) lookout)->link);
}

static void
post_lookout(ModifyTableState *insert)
{
	Lookout *lookout = palloc0(sizeof(Lookout));
	PlanState *source = outerPlanState(insert);

	lookout->insert = insert;
	lookout->next_row = source->ExecProcNodeReal;
	lookout->context = CreateExprContext(insert->ps.state);
	lookout->top =
		open_level(lookout, RelationGetRelid(insert->rootResultRelInfo->ri_RelationDesc));

	lookout->on_query_end = (MemoryContextCallback){.func = remove_lookout, .arg = lookout};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, &lookout->on_query_end);
	dlist_push_head(&lookouts, &lookout->link);
	ExecSetExecProcNode(source, next_row_looked_at);
}

static void
prepare_if_upsert(PlanState *node)
{
	ModifyTableState *insert = (ModifyTableState *) node;
	MemoryContext caller;
	Oid table;

	if (!IsA(node, ModifyTableState) ||
		((ModifyTable *) node->plan)->onConflictAction == ONCONFLICT_NONE)
		return;

	table = RelationGetRelid(insert->resultRelInfo->ri_RelationDesc);
	caller = MemoryContextSwitchTo(node->state->es_query_cxt);
	if (insert->mt_partition_tuple_routing != NULL && skv_reaches_packs(table))
		post_lookout(insert);
	else if (insert->resultRelInfo->ri_IndexRelationDescs == NULL && skv_stores_packs(table))
		open_in_disguise(insert, table, NULL);
	MemoryContextSwitchTo(caller);
}

void
skv_prepare_upserts(QueryDesc *query)
{
	ListCell *cell;

	/* The action of a rule is in that list, though it is the top of its plan. */
	if (!list_member_ptr(query->estate->es_auxmodifytables, query->planstate))
		prepare_if_upsert(query->planstate);
	foreach (cell, query->estate->es_auxmodifytables)
		prepare_if_upsert(lfirst(cell));
}
