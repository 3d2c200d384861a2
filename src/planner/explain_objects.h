/*
 * explain_objects.h
 *		Showing a statement's requests to object stores in EXPLAIN ANALYZE.
 */
#ifndef SKV_PLANNER_EXPLAIN_OBJECTS_H
#define SKV_PLANNER_EXPLAIN_OBJECTS_H

#include "base/call.h"

/* A layer of utility commands.  It changes no output unless offloaded data was read. */
extern void skv_explain_objects(SkvCall *call);

#endif
