/*
 * index_queries.h
 *		Getting the planner and the executor to treat our indexes as btrees.
 */
#ifndef SKV_DDL_INDEX_QUERIES_H
#define SKV_DDL_INDEX_QUERIES_H

#include "optimizer/planner.h"

#include "base/call.h"

/* Layers of the executor's steps, which disguise the indexes that each step needs as btrees. */
extern void skv_disguise_start(SkvCall *call);
extern void skv_disguise_run(SkvCall *call);
extern void skv_disguise_finish(SkvCall *call);

/* Calls the planner with every disguise off. */
extern PlannedStmt *skv_plan_undisguised(planner_hook_type plan, Query *query, const char *text,
										 int options, ParamListInfo parameters);

#endif
