/*
 * dropped.h
 *		Taking the values of columns that no longer exist out of stored rows.
 */
#ifndef SKV_TABLE_DROPPED_H
#define SKV_TABLE_DROPPED_H

#include "table/companion.h"

/* Whether one of them may still have values in the companion. */
extern bool skv_has_dropped_values(SkvCompanion *companion);

/* Removes those values.  The caller holds ShareUpdateExclusiveLock, and has dropped no column
 * itself. */
extern void skv_scrub_dropped_columns(SkvCompanion *companion);

#endif
