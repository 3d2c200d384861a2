/*
 * temp_files.h
 *		securekv.temp_files: whether a statement on a securekv table may spill.
 */
#ifndef SKV_PLANNER_TEMP_FILES_H
#define SKV_PLANNER_TEMP_FILES_H

/* Defines the setting and installs the hooks. */
extern void skv_temp_files_init(void);

#endif
