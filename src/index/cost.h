/*
 * cost.h
 *		What the planner is told of our indexes.
 */
#ifndef SKV_INDEX_COST_H
#define SKV_INDEX_COST_H

#include "nodes/pathnodes.h"

/* The access method's amcostestimate. */
extern void skv_index_estimate_cost(PlannerInfo *root, IndexPath *path, double loop_count,
									Cost *startup, Cost *total, Selectivity *selectivity,
									double *correlation, double *pages);

/* Makes the planner treat our btrees as stock ones, and use our other indexes for bitmaps. */
extern void skv_index_plan_as_btree(RelOptInfo *rel);

#endif
