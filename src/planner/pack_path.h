/*
 * pack_path.h
 *		Offering pack scans to the planner.
 */
#ifndef SKV_PLANNER_PACK_PATH_H
#define SKV_PLANNER_PACK_PATH_H

#include "planner/cost.h"

/* Adds a path for each useful search of the pack key, and for a full scan if that is useful. */
extern void skv_add_pack_paths(const SkvScanTarget *target, Relation table);

#endif
