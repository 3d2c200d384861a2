/*
 * serve.c
 *		Handing sealed statistics to the planner.
 *
 * Where we have none, or no key, the planner looks in pg_statistic as usual.
 * It holds a lock on every table that it asks about.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/sysattr.h"
#include "catalog/pg_statistic.h"
#include "optimizer/optimizer.h"
#include "optimizer/plancat.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/selfuncs.h"
#include "utils/syscache.h"

#include "statistics/cache.h"
#include "statistics/serve.h"
#include "table/access.h"

/* How many descendants are asked for a parent's statistics: from the front, and again spread out.
 */
#define DESCENDANTS_ASKED 4

/* NULL unless it is a securekv table.  This is all that a heap table pays. */
static Relation
open_if_ours(Oid relid)
{
	Relation table = RelationIdGetRelation(relid);

	if (table == NULL || skv_is_our_table(table))
		return table;
	RelationClose(table);
	return NULL;
}

static HeapTuple
ask(Oid relid, Oid source, int column)
{
	SkvQuestion question = {open_if_ours(relid), source, column};
	HeapTuple tuple;

	if (question.table == NULL)
		return NULL;
	tuple = skv_cached_statistics(&question);
	RelationClose(question.table);
	return tuple;
}

/*
 * The entry's place in the range table, or 0.  The hooks must not follow the
 * pointers in their VariableStatData, which BRIN's costing leaves uninitialized.
 */
static Index
place_of(PlannerInfo *root, RangeTblEntry *rte)
{
	for (int varno = 1; varno < root->simple_rel_array_size; varno++)
		if (root->simple_rte_array[varno] == rte)
			return varno;
	return 0;
}

static Index
place_of_relation(PlannerInfo *root, const RelOptInfo *rel)
{
	for (int varno = 1; rel != NULL && varno < root->simple_rel_array_size; varno++)
		if (root->simple_rel_array[varno] == rel)
			return varno;
	return 0;
}

static bool
descends_from(PlannerInfo *root, Index varno, Index ancestor)
{
	while (varno != ancestor && root->append_rel_array[varno] != NULL)
		varno = root->append_rel_array[varno]->parent_relid;
	return varno == ancestor;
}

/* Any descendant that the query reads will do, if it had rows when the parent was analyzed. */
static HeapTuple
ask_descendants(PlannerInfo *root, Index parent, AttrNumber attnum)
{
	int stride = Max(list_length(root->append_rel_list) / DESCENDANTS_ASKED, 1);
	Oid source = root->simple_rte_array[parent]->relid;
	int met = 0;
	ListCell *cell;

	if (root->append_rel_array == NULL)
		return NULL;
	foreach (cell, root->append_rel_list)
	{
		Index child = lfirst_node(AppendRelInfo, cell)->child_relid;
		RangeTblEntry *rte = root->simple_rte_array[child];
		HeapTuple tuple;

		if (rte->rtekind != RTE_RELATION || rte->inh || !descends_from(root, child, parent))
			continue;
		if (++met > DESCENDANTS_ASKED && met % stride != 0)
			continue;
		tuple = ask(rte->relid, source, -attnum);
		if (tuple != NULL)
			return tuple;
	}
	return NULL;
}

pg_attribute_hot bool
skv_serve_column(PlannerInfo *root, RangeTblEntry *rte, AttrNumber attnum, VariableStatData *data)
{
	HeapTuple tuple = NULL;
	Index varno;

	if (rte->rtekind == RTE_RELATION && attnum > 0)
		tuple = rte->inh ? ask_descendants(root, place_of(root, rte), attnum)
						 : ask(rte->relid, rte->relid, attnum);
	if (tuple == NULL)
		return false;

	/* The costing of an index names no variable, and shows the values to no function. */
	varno = data->var ? place_of(root, rte) : 0;
	data->statsTuple = tuple;
	data->freefunc = heap_freetuple;
	data->acl_ok =
		varno != 0 &&
		all_rows_selectable(root, varno,
							bms_make_singleton(attnum - FirstLowInvalidHeapAttributeNumber));
	return true;
}

/* InvalidOid for a partial index, or one that an extension has imagined. */
static Oid
table_of_whole_index(Oid index)
{
	HeapTuple row = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(index));
	Oid table = InvalidOid;

	if (!HeapTupleIsValid(row))
		return InvalidOid;
	if (heap_attisnull(row, Anum_pg_index_indpred, NULL))
		table = ((Form_pg_index) GETSTRUCT(row))->indrelid;
	ReleaseSysCache(row);
	return table;
}

pg_attribute_hot bool
skv_serve_expression(PlannerInfo *root, Oid index, AttrNumber column, VariableStatData *data)
{
	Oid table = table_of_whole_index(index);
	HeapTuple tuple = OidIsValid(table) ? ask(table, index, column) : NULL;
	Index varno;

	if (tuple == NULL)
		return false;
	data->statsTuple = tuple;
	data->freefunc = heap_freetuple;
	varno = place_of_relation(root, data->rel);
	data->acl_ok = varno != 0 && all_rows_selectable(root, varno, NULL);
	return true;
}

pg_attribute_hot int32
skv_serve_width(Oid relid, AttrNumber attnum)
{
	SkvQuestion question = {attnum > 0 ? open_if_ours(relid) : NULL, relid, attnum};
	int32 width = 0;

	if (question.table != NULL)
	{
		width = skv_cached_width(&question);
		RelationClose(question.table);
	}
	return width;
}

/* ANALYZE, having seen no row, has put the whole table's count on each partial index. */
pg_attribute_hot void
skv_size_partial_indexes(Oid relid, RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);
		HeapTuple tuple;

		if (index->indpred == NIL || index->hypothetical)
			continue;
		tuple = ask(relid, index->indexoid, 0);
		if (tuple != NULL)
			index->tuples = clamp_row_est(
				rel->tuples * (1 - ((Form_pg_statistic) GETSTRUCT(tuple))->stanullfrac));
	}
}
