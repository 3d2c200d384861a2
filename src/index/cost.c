/*
 * cost.c
 *		What the planner is told of our indexes.
 *
 * They can do all that a btree can.  They cost what a btree of their size would,
 * and the opening of packs besides.  The planner has no hook for the cost of
 * fetching a row by TID, so that is charged here too.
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

/* In units of cpu_operator_cost. */
#define INDEX_PACK_COST 100.0 /* opening one pack of an index */
#define ROW_PACKS_COST 400.0  /* opening a row's pack of the locator, and its pack of rows */
#define ROW_LOOKUP_COST 12.0  /* finding the row in packs that are open */

#define PACKS_PER_PAGE 4.0
#define FANOUT 200.0

/* A table of fewer pages stays open in the backend's cache. */
#define CACHED_PAGES 128.0

/* How many of a scan's fetches must open packs, from 0 to all of them. */
static double
fetches_that_open(const RelOptInfo *rel, double fetches, double correlation, double loop_count)
{
	double packs = Max(rel->pages, 1) * PACKS_PER_PAGE;
	double in_order = Min(fetches, ceil(fetches * packs / Max(rel->tuples, 1)));
	double missing = Max(0, 1 - CACHED_PAGES / Max(rel->pages, 1));
	double at_random = Max(fetches * missing, Min(fetches, packs / loop_count));

	return at_random + correlation * correlation * (Min(in_order, at_random) - at_random);
}

void
skv_index_estimate_cost(PlannerInfo *root, IndexPath *path, double loop_count, Cost *startup,
						Cost *total, Selectivity *selectivity, double *correlation, double *pages)
{
	const RelOptInfo *rel = path->indexinfo->rel;
	double entries;
	double fetches;
	double packs;

	btcostestimate(root, path, loop_count, startup, total, selectivity, correlation, pages);

	entries = clamp_row_est(*selectivity * rel->tuples);
	packs = Min(entries, *pages * PACKS_PER_PAGE);
	*startup += INDEX_PACK_COST * cpu_operator_cost;
	*total += Max(packs, 1) * INDEX_PACK_COST * cpu_operator_cost;

	fetches = path->path.pathtype == T_IndexOnlyScan ? entries * (1 - rel->allvisfrac) : entries;
	*total += cpu_operator_cost *
			  (fetches * ROW_LOOKUP_COST +
			   fetches_that_open(rel, fetches, *correlation, loop_count) * ROW_PACKS_COST);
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

void
skv_index_plan_as_btree(RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *info = lfirst_node(IndexOptInfo, cell);

		if (info->amcostestimate != (void (*)()) skv_index_estimate_cost)
			continue;
		info->relam = BTREE_AM_OID;
		if (info->sortopfamily != NULL)
			info->sortopfamily = info->opfamily;
		else
			take_order_from_index(info);

		/* A guess saves reading a page at each planning.  Two pages are the metapage and root. */
		info->tree_height = info->pages <= 2 ? 0 : (int) ceil(log(info->pages) / log(FANOUT));
	}
}
