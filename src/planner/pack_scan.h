/*
 * pack_scan.h
 *		The executor node that reads ranges of a table's pack key.
 */
#ifndef SKV_PLANNER_PACK_SCAN_H
#define SKV_PLANNER_PACK_SCAN_H

#include "nodes/extensible.h"

#include "table/access.h"

/* For a CustomScan whose private lists are as term.h describes. */
extern const CustomScanMethods skv_pack_scan_methods;

#endif
