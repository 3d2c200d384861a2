/*
 * cost.h
 *		What it costs to read a securekv table, by any kind of scan.
 */
#ifndef SKV_PLANNER_COST_H
#define SKV_PLANNER_COST_H

#include "nodes/pathnodes.h"

#include "planner/remote_cost.h"
#include "table/key.h"

/* The work of a scan that reads some of the columns. */
typedef struct SkvReadCost
{
	Cost per_pack;
	Cost per_row;
	SkvRemotePart remote; /* zeros if it reads only the pack key, which is local */
} SkvReadCost;

/* A table that a query scans. */
typedef struct SkvScanTarget
{
	PlannerInfo *root;
	RelOptInfo *rel;
	SkvPackKey key;

	double packs;
	Cost locator_pack; /* to open one pack of the locator */
	double locator_packs;
	double shared_rows;	 /* the share of fetches that the shared cache serves */
	SkvReadCost needed;	 /* of the columns that the query reads */
	SkvReadCost leading; /* of all columns up to the last of those */
} SkvScanTarget;

/* How much of the table one pack scan reads. */
typedef struct SkvScanExtent
{
	double rows;
	double ranges; /* 0 for a full scan */
	double loops;  /* how often the scan is expected to run */
	List *filter;  /* the RestrictInfos that each row is tested with */
} SkvScanExtent;

/* Fills in the sizes and costs of a target whose first three members are set. */
extern void skv_measure_target(SkvScanTarget *target, Relation table);

/* Adds the cost of opening packs to the server's own paths. */
extern void skv_correct_costs(const SkvScanTarget *target, bool sequential_scan_possible);

/* Sets the costs of a pack scan's path, whose rows and target are set. */
extern void skv_cost_pack_scan(const SkvScanTarget *target, const SkvScanExtent *extent,
							   Path *path);

#endif
