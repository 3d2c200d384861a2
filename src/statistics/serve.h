/*
 * serve.h
 *		Handing sealed statistics to the planner.
 */
#ifndef SKV_STATISTICS_SERVE_H
#define SKV_STATISTICS_SERVE_H

#include "utils/selfuncs.h"

/* These answer the planner's hooks for statistics: false or 0 if we have none. */
extern bool skv_serve_column(PlannerInfo *root, RangeTblEntry *rte, AttrNumber attnum,
							 VariableStatData *data);
extern bool skv_serve_expression(PlannerInfo *root, Oid index, AttrNumber column,
								 VariableStatData *data);
extern int32 skv_serve_width(Oid relid, AttrNumber attnum);

/* Corrects the number of entries in a table's partial indexes. */
extern void skv_size_partial_indexes(Oid relid, RelOptInfo *rel);

#endif
