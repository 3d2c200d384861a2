/*
 * verify.h
 *		Checking a table with its companion and indexes, or one index.
 */
#ifndef SKV_AUDIT_VERIFY_H
#define SKV_AUDIT_VERIFY_H

#include "audit/fault_list.h"

/* Checks a table against some of its indexes, all open and ours.  Blocks no reader or writer. */
extern void skv_verify(SkvFaults *faults, Relation table, List *indexes);

#endif
