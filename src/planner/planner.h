/*
 * planner.h
 *		What the planner learns about securekv tables: their true costs, and the pack scan.
 */
#ifndef SKV_PLANNER_PLANNER_H
#define SKV_PLANNER_PLANNER_H

#include "nodes/pathnodes.h"

/* Defines securekv.enable_packscan, and registers the pack scan. */
extern void skv_planner_init(void);

/* Corrects the costs of a securekv table's paths, and adds its pack scans. */
extern void skv_add_paths(PlannerInfo *root, RelOptInfo *rel, const RangeTblEntry *rte);

#endif
