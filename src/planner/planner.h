/*
 * planner.h
 *		What the planner learns about securekv tables: their true costs, and the pack scan.
 */
#ifndef SKV_PLANNER_PLANNER_H
#define SKV_PLANNER_PLANNER_H

/* Defines securekv.enable_packscan, and installs the hooks for paths and for bulk inserts. */
extern void skv_planner_init(void);

#endif
