/*
 * temp_files.h
 *		securekv.temp_files: whether a statement on a securekv table may spill.
 */
#ifndef SKV_PLANNER_TEMP_FILES_H
#define SKV_PLANNER_TEMP_FILES_H

#include "utils/guc.h"

#include "base/call.h"
#include "base/health.h"

/* Defines the settings. */
extern void skv_temp_files_init(void);

/* For the postmaster: has the kernel encrypt temporary files, if that is wanted and possible. */
extern void skv_temp_files_start(void);

/* Whether it asks for the layers below, which must then see every statement. */
extern bool skv_spills_are_guarded(void);

/* Layers: of ExecutorRun and ExecutorFinish, of ExecutorEnd, and of utility statements. */
extern void skv_guard_query(SkvCall *call);
extern void skv_guard_query_end(SkvCall *call);
extern void skv_guard_utility(SkvCall *call);

/* Says that the running statement has come by values of a securekv table. */
extern void skv_guard_values(void);

/* Runs the server's own assign hook of temp_tablespaces, which a running statement may set. */
extern void skv_temp_tablespaces_change(GucStringAssignHook assign, const char *names, void *extra);

/* A health check: spills that are unprotected. */
extern void skv_check_temp_files(List **findings);

#endif
