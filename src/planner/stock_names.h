/*
 * stock_names.h
 *		Showing queries the stock names of index methods, under securekv.transparent.
 */
#ifndef SKV_PLANNER_STOCK_NAMES_H
#define SKV_PLANNER_STOCK_NAMES_H

#include "nodes/parsenodes.h"

/* The query to plan in place of this one: itself, unless the switch is on and it may see a name. */
extern Query *skv_with_stock_names(Query *query);

#endif
