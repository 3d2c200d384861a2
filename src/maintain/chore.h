/*
 * chore.h
 *		One transaction of a worker, whose failure ends nothing else.
 */
#ifndef SKV_MAINTAIN_CHORE_H
#define SKV_MAINTAIN_CHORE_H

#include "maintain/visit.h"

typedef struct SkvChore
{
	SkvVisit *visit;
	const char *activity; /* for pg_stat_activity and the log */
	Oid relid;			  /* the table concerned, if any */
	void *arg;
} SkvChore;

/* Runs `work` in a transaction with an active snapshot.  If it fails, the visit is held up. */
extern bool skv_run_chore(SkvChore chore, void (*work)(const SkvChore *chore));

/* Asks for another visit at this time, or sooner. */
extern void skv_revisit_at(SkvVisit *visit, TimestampTz when);

#endif
