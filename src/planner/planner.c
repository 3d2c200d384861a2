/*
 * planner.c
 *		Where the planner meets securekv tables.
 */
#include "postgres.h"

#include "access/table.h"
#include "optimizer/paths.h"
#include "utils/guc.h"

#include "planner/pack_path.h"
#include "planner/pack_scan.h"
#include "planner/planner.h"
#include "table/access.h"
#include "table/companion.h"

static bool enable_packscan = true;

static void
plan_table(PlannerInfo *root, RelOptInfo *rel, Relation table, bool sampled)
{
	SkvScanTarget target = {.root = root, .rel = rel};

	skv_stored_pack_key(table, &target.key);
	skv_measure_target(&target, table);
	skv_correct_costs(&target, !sampled);
	if (enable_packscan && !sampled)
		skv_add_pack_paths(&target, table);
}

/* Only a TID scan can run it, and from PostgreSQL 18 on no cost keeps another path from winning. */
static bool
is_current_of_cursor(const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->baserestrictinfo)
		if (IsA(lfirst_node(RestrictInfo, cell)->clause, CurrentOfExpr))
			return true;
	return false;
}

pg_attribute_hot void
skv_add_paths(PlannerInfo *root, RelOptInfo *rel, const RangeTblEntry *rte)
{
	Relation table;

	if (IS_DUMMY_REL(rel) || is_current_of_cursor(rel))
		return;
	table = table_open(rte->relid, NoLock);
	if (skv_is_our_table(table))
		plan_table(root, rel, table, rte->tablesample != NULL);
	table_close(table, NoLock);
}

void
skv_planner_init(void)
{
	DefineCustomBoolVariable("securekv.enable_packscan", "Enables the planner's use of pack scans.",
							 NULL, &enable_packscan, true, PGC_USERSET, GUC_EXPLAIN, NULL, NULL,
							 NULL);
	skv_remote_cost_init();
	RegisterCustomScanMethods(&skv_pack_scan_methods);
}
