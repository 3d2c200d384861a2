/*
 * pack_path.c
 *		Paths for pack scans, and the plans made from them.
 */
#include "postgres.h"

#include "optimizer/appendinfo.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"

#include "compat.h"
#include "planner/pack_path.h"
#include "planner/pack_scan.h"
#include "planner/search.h"
#include "planner/term.h"

/* The items of a path's custom_private. */
typedef enum PathItem
{
	PATH_PRIVATE, /* the plan's custom_private */
	PATH_EXPRS,	  /* the plan's custom_exprs */
	PATH_ENFORCED /* the IndexClauses that need no filter */
} PathItem;

/* The RestrictInfos that a search does not enforce. */
static List *
remaining_filter(List *restrictions, List *enforced)
{
	List *filter = NIL;
	ListCell *cell;

	foreach (cell, restrictions)
	{
		if (!is_redundant_with_indexclauses(lfirst_node(RestrictInfo, cell), enforced))
			filter = lappend(filter, lfirst(cell));
	}
	return filter;
}

static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *tlist, List *restrictions,
		  List *children)
{
	CustomScan *scan = makeNode(CustomScan);
	List *filter = remaining_filter(restrictions, list_nth(path->custom_private, PATH_ENFORCED));

	scan->scan.plan.targetlist = tlist;
	scan->scan.plan.qual = extract_actual_clauses(filter, false);
	scan->scan.scanrelid = rel->relid;
	scan->flags = path->flags;
	scan->custom_private = list_nth(path->custom_private, PATH_PRIVATE);
	scan->custom_exprs = list_nth(path->custom_private, PATH_EXPRS);
	scan->methods = &skv_pack_scan_methods;
	return &scan->scan.plan;
}

/* In a partitionwise join, makes values from the outer table refer to one of its partitions. */
static List *
take_values_from_child(PlannerInfo *root, List *items, RelOptInfo *child)
{
	return list_make3(list_nth(items, PATH_PRIVATE),
					  skv_adjust_to_child(root, list_nth(items, PATH_EXPRS), child),
					  skv_adjust_to_child(root, list_nth(items, PATH_ENFORCED), child));
}

static const CustomPathMethods path_methods = {
	.CustomName = SKV_PACK_SCAN_NAME,
	.PlanCustomPath = make_plan,
	.ReparameterizeCustomPathByChild = take_values_from_child,
};

static List *
describe_key(const SkvSearchKey *key)
{
	List *description = NIL;

	for (int i = 0; i < key->ncolumns; i++)
	{
		description = lappend_int(description, key->target->key.columns[i].attnum);
		description = lappend_int(description, key->target->key.columns[i].order);
	}
	return description;
}

/* A query that locks rows keeps a partial index's predicate as a filter, though none fails it. */
static int
count_unserved(const IndexPath *path)
{
	int count = 0;
	ListCell *cell;

	foreach (cell, remaining_filter(path->indexinfo->indrestrictinfo, path->indexclauses))
		count += !predicate_implied_by(list_make1(lfirst_node(RestrictInfo, cell)->clause),
									   path->indexinfo->indpred, false);
	return count;
}

/* Whether an index gives the rows in this order, and leaves fewer conditions to a filter. */
static bool
index_fits_better(const RelOptInfo *rel, List *pathkeys, List *filter)
{
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		const IndexPath *path = lfirst(cell);

		if (IsA(path, IndexPath) && path->path.param_info == NULL &&
			pathkeys_contained_in(pathkeys, path->path.pathkeys) &&
			count_unserved(path) < list_length(filter))
			return true;
	}
	return false;
}

static CustomPath *
make_path(const SkvSearchKey *key, const SkvSearch *search, const SkvCandidate *candidate,
		  bool backward, List *pathkeys)
{
	PlannerInfo *root = key->target->root;
	RelOptInfo *rel = key->target->rel;
	CustomPath *custom = makeNode(CustomPath);
	Path *path = &custom->path;
	SkvScanExtent extent = {
		.rows = rel->tuples, .ranges = search->ranges, .loops = candidate->loops};
	List *restrictions = rel->baserestrictinfo;

	path->pathtype = T_CustomScan;
	path->parent = rel;
	path->pathtarget = rel->reltarget;
	path->param_info = get_baserel_parampathinfo(root, rel, candidate->outer);
	path->parallel_safe = rel->consider_parallel;
	path->rows = path->param_info ? path->param_info->ppi_rows : rel->rows;

	if (path->param_info)
		restrictions = list_concat_copy(restrictions, path->param_info->ppi_clauses);
	extent.filter = remaining_filter(restrictions, search->enforced);
	if (search->terms != NIL)
		extent.rows =
			clamp_row_est(rel->tuples * clauselist_selectivity(root, search->conditions,
															   (int) rel->relid, JOIN_INNER, NULL));
	extent.rows = Min(extent.rows, search->unique ? Min(extent.ranges, rel->tuples) : rel->tuples);
	skv_cost_pack_scan(key->target, &extent, path);
	path->pathkeys = pathkeys;

	/* Under LIMIT the planner takes a filter's rows to be spread evenly.  In a queue they come
	 * last. */
	if (pathkeys != NIL && path->param_info == NULL &&
		index_fits_better(rel, pathkeys, extent.filter))
		path->startup_cost +=
			(path->total_cost - path->startup_cost) * Max(0, 1 - path->rows / Max(extent.rows, 1));

	custom->flags = CUSTOMPATH_SUPPORT_BACKWARD_SCAN | CUSTOMPATH_SUPPORT_PROJECTION;
	custom->methods = &path_methods;
	custom->custom_private =
		list_make3(list_make4(search->terms, describe_key(key), makeBoolean(backward),
							  makeBoolean(search->unique)),
				   list_make2(search->values, extract_actual_clauses(search->conditions, false)),
				   search->enforced);
	return custom;
}

/* Adds a path for each direction whose order is useful; and a forward one anyway, if `wanted`. */
static void
add_directions(const SkvSearchKey *key, const SkvSearch *search, const SkvCandidate *candidate,
			   bool wanted)
{
	for (int backward = 0; backward <= 1; backward++)
	{
		List *pathkeys = skv_key_pathkeys(key, search->nfixed,
										  backward ? BackwardScanDirection : ForwardScanDirection);

		if (pathkeys != NIL || (wanted && !backward))
			add_path(key->target->rel,
					 &make_path(key, search, candidate, backward, pathkeys)->path);
	}
}

void
skv_add_pack_paths(const SkvScanTarget *target, Relation table)
{
	RelOptInfo *rel = target->rel;
	SkvCandidate everything = {.outer = rel->lateral_relids, .loops = 1};
	SkvSearch no_search = {0};
	bool restricted = false;
	SkvSearchKey key;
	ListCell *cell;

	skv_search_key(target, table, &key);
	foreach (cell, skv_find_candidates(&key))
	{
		SkvCandidate *candidate = lfirst(cell);
		SkvSearch search = skv_make_search(&key, candidate->clauses);
		Relids outer =
			bms_del_member(bms_union(search.relids, rel->lateral_relids), (int) rel->relid);

		/* If it needs fewer relations than the candidate, another candidate has just those. */
		if (search.terms == NIL || !bms_equal(outer, candidate->outer))
			continue;
		add_directions(&key, &search, candidate, true);
		restricted |= bms_equal(outer, rel->lateral_relids);
	}

	/* With neither a search nor an order, it is a sequential scan that can skip columns. */
	if (!restricted)
		add_directions(&key, &no_search, &everything,
					   enable_seqscan && target->needed.per_row < target->leading.per_row);
}
