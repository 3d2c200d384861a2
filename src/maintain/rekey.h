/*
 * rekey.h
 *		A rekey of the whole database: purge, re-key, advance.
 */
#ifndef SKV_MAINTAIN_REKEY_H
#define SKV_MAINTAIN_REKEY_H

#include "datatype/timestamp.h"

typedef struct SkvRekeyRequest
{
	TimestampTz deadline; /* for all waiting; the work itself may take longer */
	bool partial;		  /* erase what can be, though some rows cannot */
	bool rotate;		  /* start a fresh ratchet and replace every key; waits for no dead row */
	bool polite;		  /* do not cancel autovacuum */

	/* Only what was deleted before this must go.  If invalid, all that is dead on entry. */
	TransactionId horizon;
} SkvRekeyRequest;

typedef struct SkvRekeyResult
{
	uint64 generation; /* the newest */
	int64 rows_erased;
	int64 rows_pending; /* a table that could not be examined counts for at least one */
	int64 keys_replaced;

	char *blocker;	 /* NULL, or words for what was still in the way at the deadline */
	char *kept_by;	 /* NULL, or words for another copy of an old key, so no row counts as erased */
	char *offloaded; /* NULL, or the tables whose remote packs a rotation has left their keys */
	bool own_fault;	 /* the caller's snapshot was */
	bool table_failed; /* errors in purges were all that was */
	bool all_purged;   /* no dead row was left behind */
	bool complete;	   /* every live file is under the new generation */
	bool succeeded;	   /* and the old key is gone, or else `in_window` */
	bool in_window;	   /* it is kept only for securekv.backup_window */
} SkvRekeyResult;

/*
 * Runs a rekey in this backend.  The caller has passed skv_statement_check().
 * Being blocked is no error here, and nothing is undone if the transaction fails.
 */
extern SkvRekeyResult skv_rekey(const SkvRekeyRequest *request);

/* Tells the client how it went.  A blocker is an error, or a warning if the request allows. */
extern void skv_rekey_report(const SkvRekeyRequest *request, const SkvRekeyResult *result);

/* The time when a wait that starts now will end.  Refuses a negative one. */
extern TimestampTz skv_deadline_after(const Interval *wait);

#endif
