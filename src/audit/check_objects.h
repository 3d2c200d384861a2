/*
 * check_objects.h
 *		Checking a table's remote packs against their stubs.
 */
#ifndef SKV_AUDIT_CHECK_OBJECTS_H
#define SKV_AUDIT_CHECK_OBJECTS_H

#include "audit/fault_list.h"
#include "table/companion.h"

/* Reads each pack from its store, and reports each object that fails.  Says whether none did. */
extern bool skv_check_objects(SkvFaults *faults, SkvCompanion *companion);

#endif
