/*
 * check_versions.h
 *		Checking a table's main fork, and finding the version tuples that lack a row.
 */
#ifndef SKV_AUDIT_CHECK_VERSIONS_H
#define SKV_AUDIT_CHECK_VERSIONS_H

#include "storage/bufpage.h"
#include "utils/snapshot.h"

#include "audit/fault_list.h"
#include "table/companion.h"

/* Checks that every page holds only version tuples, and returns how many the snapshot sees. */
extern int64 skv_check_versions(SkvFaults *faults, Relation table, Snapshot snapshot);

/* Fetches the row of each of those, which takes a look-up apiece. */
extern void skv_check_rows_of_versions(SkvFaults *faults, SkvCompanion *companion,
									   Snapshot snapshot);

/* The first of those checks for a copy of one page, whose header is sound. */
extern bool skv_holds_only_versions(Page page);

#endif
