/*
 * index_queries.h
 *		Getting the planner and the executor to treat our indexes as btrees.
 */
#ifndef SKV_DDL_INDEX_QUERIES_H
#define SKV_DDL_INDEX_QUERIES_H

/* Installs the planner's and the executor's hooks. */
extern void skv_index_queries_init(void);

#endif
