/*
 * verify.h
 *		Checking a table with its companion and indexes, or one index.
 */
#ifndef SKV_AUDIT_VERIFY_H
#define SKV_AUDIT_VERIFY_H

#include "audit/fault_list.h"

/* Checks a table against some of its indexes, all open and ours.  Blocks no reader or writer. */
extern void skv_verify(SkvFaults *faults, Relation table, List *indexes);

/*
 * The same, and reads all that is offloaded.  The other asks no store, and so checks less.  False
 * if some of that is lost, so that no index was compared with the rows.
 */
extern bool skv_verify_with_objects(SkvFaults *faults, Relation table, List *indexes);

#endif
