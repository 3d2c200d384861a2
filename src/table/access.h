/*
 * access.h
 *		The table access method, as the floors above see it.
 */
#ifndef SKV_TABLE_ACCESS_H
#define SKV_TABLE_ACCESS_H

#include "access/tableam.h"

/* The custom scan that reads ranges of the pack key; see planner/pack_scan.h. */
#define SKV_PACK_SCAN_NAME "SecurekvPackScan"

/* Registers the settings and callbacks of this floor. */
extern void skv_table_init(void);

/* The routines of securekv. */
extern const TableAmRoutine *skv_table_routine(void);

/* Whether a relation is a securekv table or materialized view. */
extern bool skv_is_our_table(Relation rel);

/* Whether a relation is the companion of one. */
extern bool skv_is_companion(Relation rel);

#endif
