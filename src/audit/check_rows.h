/*
 * check_rows.h
 *		Checking a companion, and its rows against all that refers to them.
 */
#ifndef SKV_AUDIT_CHECK_ROWS_H
#define SKV_AUDIT_CHECK_ROWS_H

#include "audit/check_index.h"
#include "table/companion.h"

typedef struct SkvRowCheck
{
	SkvFaults *faults;
	SkvCompanion *companion;
	Snapshot snapshot;
	List *indexes;	  /* of SkvIndexCheck, all comparable */
	bool stays_local; /* offloaded data is only checked to have its stubs */
	int64 visible;	  /* counts the rows that were found whole */

	/* Fingerprints of the locator's entries, less those that the rows call for. */
	uint64 balance;
	bool look_up; /* the balance was off, so each is looked up */
} SkvRowCheck;

/* Checks every page of the companion, and every entry of its trees. */
extern void skv_check_rows(SkvRowCheck *check);

#endif
