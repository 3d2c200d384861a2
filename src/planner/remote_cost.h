/*
 * remote_cost.h
 *		What a scan's requests to an object store cost.
 */
#ifndef SKV_PLANNER_REMOTE_COST_H
#define SKV_PLANNER_REMOTE_COST_H

#include "nodes/nodes.h"
#include "utils/relcache.h"

/* The part of a table that is offloaded; zeros if none is. */
typedef struct SkvRemotePart
{
	double share; /* of its rows */
	double packs;
} SkvRemotePart;

/* Defines securekv.object_request_cost. */
extern void skv_remote_cost_init(void);

/* Goes by the metapage's hints, for a table of about so many rows. */
extern SkvRemotePart skv_remote_part(Relation table, double rows);

/* The cost of reading a share of the table's rows that lie side by side. */
extern Cost skv_remote_run_cost(SkvRemotePart part, double share);

/* The cost of reading at so many places that are scattered over the table. */
extern Cost skv_remote_scatter_cost(SkvRemotePart part, double places);

#endif
