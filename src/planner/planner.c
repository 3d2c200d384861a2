/*
 * planner.c
 *		The hook through which the planner meets securekv tables.
 */
#include "postgres.h"

#include "access/table.h"
#include "optimizer/paths.h"
#include "utils/guc.h"

#include "bulk/insert.h"
#include "planner/pack_path.h"
#include "planner/pack_scan.h"
#include "planner/planner.h"
#include "table/access.h"

static bool enable_packscan = true;
static set_rel_pathlist_hook_type previous_hook;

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

static pg_attribute_hot void
add_paths(PlannerInfo *root, RelOptInfo *rel, Index rti, RangeTblEntry *rte)
{
	/* A parent's paths are made of its children's, each of which comes here. */
	if (rte->rtekind == RTE_RELATION && !rte->inh && !IS_DUMMY_REL(rel))
	{
		Relation table = table_open(rte->relid, NoLock);

		if (skv_is_our_table(table))
			plan_table(root, rel, table, rte->tablesample != NULL);
		table_close(table, NoLock);
	}
	if (previous_hook)
		previous_hook(root, rel, rti, rte);
}

void
skv_planner_init(void)
{
	DefineCustomBoolVariable("securekv.enable_packscan", "Enables the planner's use of pack scans.",
							 NULL, &enable_packscan, true, PGC_USERSET, GUC_EXPLAIN, NULL, NULL,
							 NULL);
	skv_bulk_insert_init();
	RegisterCustomScanMethods(&skv_pack_scan_methods);
	previous_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = add_paths;
}
