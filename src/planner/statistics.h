/*
 * statistics.h
 *		Handing sealed statistics to the planner.
 */
#ifndef SKV_PLANNER_STATISTICS_H
#define SKV_PLANNER_STATISTICS_H

/* Installs the hooks. */
extern void skv_planner_statistics_init(void);

#endif
