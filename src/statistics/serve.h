/*
 * serve.h
 *		Handing sealed statistics to the planner.
 */
#ifndef SKV_STATISTICS_SERVE_H
#define SKV_STATISTICS_SERVE_H

/* Installs the hooks. */
extern void skv_planner_statistics_init(void);

#endif
