/*
 * round.h
 *		Doing one step of a rekey to every table, coming back to those that are held up.
 */
#ifndef SKV_MAINTAIN_ROUND_H
#define SKV_MAINTAIN_ROUND_H

#include "datatype/timestamp.h"
#include "storage/block.h"

#include "maintain/tables.h"

/* Paces the attempts at something that others are holding up. */
typedef struct SkvPatience
{
	TimestampTz deadline;
	long nap_ms;
} SkvPatience;

/* Sleeps until the next attempt, longer each time; false, at once, if the deadline has passed. */
extern bool skv_wait_to_retry(SkvPatience *patience);

/* One table in a round, and why its step last failed. */
typedef struct SkvTask
{
	Oid relid;
	Oid busy; /* a relation that could not be locked in mode `wanted` */
	LOCKMODE wanted;
	TransactionId deleter; /* or the transaction that the horizon must pass */
	BlockNumber pinned;	   /* or a heap page that is pinned */
	char *failure;		   /* or the error that ended it, after which it is not tried again */
	int64 rows_pending;
} SkvTask;

typedef struct SkvRound
{
	const char *phase;
	TimestampTz deadline;
	bool polite; /* does not cancel autovacuum */

	/* Returns false if it must be tried again.  Runs under an active snapshot. */
	bool (*step)(struct SkvRound *round, SkvTask *task, SkvOpenTable *open);
	void *arg;

	bool last;			/* set for the attempts after which there will be no others */
	List *undone;		/* of SkvTask, when the round is over */
	char *blocker;		/* and words for what held them up, or NULL */
	bool only_failures; /* nothing else did */
	bool own_fault;		/* the caller's snapshot is among the causes */
} SkvRound;

/* Lists the tables afresh and tries the step on each, until all are done or the deadline. */
extern void skv_run_round(SkvRound *round);

#endif
