/*
 * temp_files.h
 *		securekv.temp_files: whether a statement on a securekv table may spill.
 */
#ifndef SKV_PLANNER_TEMP_FILES_H
#define SKV_PLANNER_TEMP_FILES_H

#include "base/call.h"

/* Defines the setting. */
extern void skv_temp_files_init(void);

/* Whether it asks for the layers below, which must then see every statement. */
extern bool skv_spills_are_guarded(void);

/* Layers: of ExecutorRun and ExecutorFinish, of ExecutorEnd, and of utility statements. */
extern void skv_guard_query(SkvCall *call);
extern void skv_guard_query_end(SkvCall *call);
extern void skv_guard_utility(SkvCall *call);

#endif
