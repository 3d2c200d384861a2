/*
 * planner.c
 *		What runs while a query is planned.
 */
#include "postgres.h"

#include "optimizer/paths.h"
#include "optimizer/plancat.h"
#include "optimizer/planner.h"
#include "utils/lsyscache.h"

#include "ddl/disguise.h"
#include "ddl/index_queries.h"
#include "hooks/hooks.h"
#include "index/cost.h"
#include "planner/planner.h"
#include "planner/stock_names.h"
#include "sql/import_statistics.h"
#include "statistics/serve.h"
#include "table/whose.h"

static planner_hook_type next_planner;
static get_relation_info_hook_type next_relation_info;
static set_rel_pathlist_hook_type next_paths;
static get_relation_stats_hook_type next_column_statistics;
static get_index_stats_hook_type next_index_statistics;
static get_attavgwidth_hook_type next_width;

static pg_attribute_hot PlannedStmt *
on_plan(Query *query, const char *text, int options, ParamListInfo parameters)
{
	skv_divert_imports(query);
	query = skv_with_stock_names(query);
	if (skv_disguise_mark() == 0)
		return next_planner(query, text, options, parameters);
	return skv_plan_undisguised(next_planner, query, text, options, parameters);
}

/* Other extensions see our indexes as the planner will. */
static pg_attribute_hot void
on_relation_info(PlannerInfo *root, Oid relid, bool inheritance_parent, RelOptInfo *rel)
{
	bool ours = !inheritance_parent && skv_reaches_packs(relid);

	if (ours)
		skv_index_plan_as_btree(rel);
	if (next_relation_info != NULL)
		next_relation_info(root, relid, inheritance_parent, rel);
	if (ours)
		skv_size_partial_indexes(relid, rel);
}

/* A parent's paths are made of its children's, each of which comes here. */
static pg_attribute_hot void
on_paths(PlannerInfo *root, RelOptInfo *rel, Index place, RangeTblEntry *entry)
{
	if (entry->rtekind == RTE_RELATION && !entry->inh && skv_reaches_packs(entry->relid))
		skv_add_paths(root, rel, entry);
	if (next_paths != NULL)
		next_paths(root, rel, place, entry);
}

/* A parent's statistics lie with its descendants. */
static pg_attribute_hot bool
on_column_statistics(PlannerInfo *root, RangeTblEntry *entry, AttrNumber column,
					 VariableStatData *data)
{
	if (entry->rtekind == RTE_RELATION && (entry->inh || skv_reaches_packs(entry->relid)) &&
		skv_serve_column(root, entry, column, data))
		return true;
	return next_column_statistics != NULL && next_column_statistics(root, entry, column, data);
}

static pg_attribute_hot bool
on_index_statistics(PlannerInfo *root, Oid index, AttrNumber column, VariableStatData *data)
{
	return skv_serve_expression(root, index, column, data) ||
		   (next_index_statistics != NULL && next_index_statistics(root, index, column, data));
}

static pg_attribute_hot int32
on_width(Oid relid, AttrNumber column)
{
	int32 width = skv_reaches_packs(relid) ? skv_serve_width(relid, column) : 0;

	return width == 0 && next_width != NULL ? next_width(relid, column) : width;
}

void
skv_hook_planner(void)
{
	next_planner = planner_hook ? planner_hook : standard_planner;
	planner_hook = on_plan;
	next_relation_info = get_relation_info_hook;
	get_relation_info_hook = on_relation_info;
	next_paths = set_rel_pathlist_hook;
	set_rel_pathlist_hook = on_paths;
	next_column_statistics = get_relation_stats_hook;
	get_relation_stats_hook = on_column_statistics;
	next_index_statistics = get_index_stats_hook;
	get_index_stats_hook = on_index_statistics;
	next_width = get_attavgwidth_hook;
	get_attavgwidth_hook = on_width;
}
