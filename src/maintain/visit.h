/*
 * visit.h
 *		All that a worker does in a database before it exits.
 */
#ifndef SKV_MAINTAIN_VISIT_H
#define SKV_MAINTAIN_VISIT_H

#include "datatype/timestamp.h"

/* What the launcher remembers of a database, and lends to each worker.  Zeros will do at first. */
typedef struct SkvVisit
{
	bool written; /* in: since the last visit */

	TimestampTz next_visit; /* out: when there will be work though nothing is written */
	bool held_up;			/* out: something could not be done; try again, less and less often */

	bool nothing_to_erase;		 /* as of the last look, with no write since */
	TimestampTz last_look;		 /* for something to erase */
	bool nothing_to_expire;		 /* likewise for retention */
	TimestampTz last_expiry;	 /* when the last pass of retention ended */
	int64 expiry_cost;			 /* and the microseconds that it took */
	TimestampTz next_folding;	 /* when tables in generic mode may be merged again */
	TimestampTz next_offloading; /* after a failure */
	TransactionId last_vacuum;	 /* the horizon at the last visit that vacuumed */
} SkvVisit;

/* Does the work, in transactions of its own.  An error in one chore is logged, and others go on. */
extern void skv_visit_database(SkvVisit *visit);

#endif
