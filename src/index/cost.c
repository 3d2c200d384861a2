/*
 * cost.c
 *		What the planner is told of our indexes.
 *
 * They can do all that a btree can.  They cost what a btree of their size would,
 * and the opening of packs besides.  The planner floor adds the cost of the rows.
 */
#include "postgres.h"

#include <math.h>

#include "access/genam.h"
#include "catalog/pg_am.h"
#include "catalog/pg_index.h"
#include "optimizer/optimizer.h"
#include "utils/index_selfuncs.h"
#include "utils/rel.h"

#include "index/cost.h"
#include "index/methods.h"

/* Opening one pack, in units of cpu_operator_cost. */
#define PACK_OPERATORS 25.0

#define PACKS_PER_PAGE 4.0
#define FANOUT 200.0

void
skv_index_estimate_cost(PlannerInfo *root, IndexPath *path, double loop_count, Cost *startup,
						Cost *total, Selectivity *selectivity, double *correlation, double *pages)
{
	double entries;
	double packs;

	btcostestimate(root, path, loop_count, startup, total, selectivity, correlation, pages);

	entries = clamp_row_est(*selectivity * path->indexinfo->rel->tuples);
	packs = ceil(Min(entries, *selectivity * path->indexinfo->pages * PACKS_PER_PAGE));
	*startup += PACK_OPERATORS * cpu_operator_cost;
	*total += Max(packs, 1) * PACK_OPERATORS * cpu_operator_cost;
}

/* For another method the planner looks the order up by operator, which may give another family. */
static void
take_order_from_index(IndexOptInfo *info)
{
	Relation index = index_open(info->indexoid, NoLock);

	info->sortopfamily = info->opfamily;
	info->reverse_sort = palloc(info->nkeycolumns * sizeof(bool));
	info->nulls_first = palloc(info->nkeycolumns * sizeof(bool));
	for (int i = 0; i < info->nkeycolumns; i++)
	{
		info->reverse_sort[i] = (index->rd_indoption[i] & INDOPTION_DESC) != 0;
		info->nulls_first[i] = (index->rd_indoption[i] & INDOPTION_NULLS_FIRST) != 0;
	}
	index_close(index, NoLock);
}

pg_attribute_hot void
skv_index_plan_as_btree(RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *info = lfirst_node(IndexOptInfo, cell);

		if (info->amcostestimate != (void (*)()) skv_index_estimate_cost)
		{
			/* The other methods find rows by heap page, and have no values to return. */
			info->amhasgettuple &= skv_sealed_method_by_oid(info->relam) == NULL;
			continue;
		}
		info->relam = BTREE_AM_OID;
		if (info->sortopfamily != NULL)
			info->sortopfamily = info->opfamily;
		else
			take_order_from_index(info);

		/* A guess saves reading a page at each planning.  Two pages are the metapage and root. */
		info->tree_height = info->pages <= 2 ? 0 : (int) ceil(log(info->pages) / log(FANOUT));
	}
}
