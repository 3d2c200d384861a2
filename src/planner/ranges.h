/*
 * ranges.h
 *		The ranges of keys that a pack scan reads, worked out from its terms as it runs.
 */
#ifndef SKV_PLANNER_RANGES_H
#define SKV_PLANNER_RANGES_H

#include "nodes/execnodes.h"

#include "table/range.h"

/* Ranges that ascend and do not overlap, of which one is the current. */
typedef struct SkvRanges
{
	SkvBound low;
	SkvBound high;

	struct SkvTerm *terms;
	int nterms;
	ExprContext *econtext; /* owns the terms' values */
} SkvRanges;

/* Prepares the terms of a plan, and the expressions for their values. */
extern void skv_ranges_init(SkvRanges *ranges, List *terms, List *values, PlanState *parent);

/* Computes the values, and moves to the range that a direction starts at; false if there is none.
 */
extern bool skv_ranges_start(SkvRanges *ranges, ScanDirection direction);

/* Moves to the neighbouring range; false, without moving, if there is none. */
extern bool skv_ranges_step(SkvRanges *ranges, ScanDirection direction);

#endif
