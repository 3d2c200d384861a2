/*
 * fate.h
 *		Deciding which entries of a leaf are dead, and pruning their version tuples.
 */
#ifndef SKV_TABLE_FATE_H
#define SKV_TABLE_FATE_H

#include "table/companion.h"
#include "table/purge.h"

typedef enum SkvFate
{
	SKV_FATE_LIVE,
	SKV_FATE_OPEN,	/* a transaction that is still running will decide */
	SKV_FATE_DYING, /* dead, but its version tuple is still there */
	SKV_FATE_PRUNED /* its version tuple is gone */
} SkvFate;

typedef struct SkvJudge
{
	SkvCompanion *companion;
	bool prune;
	TransactionId oldest_xmin;
	Snapshot cutoff;
	SkvPurgeResult result; /* all but `removed` */
} SkvJudge;

/* Starts judging; see skv_table_purge() for `cutoff`.  Without `prune` nothing is changed. */
extern void skv_judge_begin(SkvJudge *judge, SkvCompanion *companion, bool prune, Snapshot cutoff);

/* The fate of each of some entries, allocated. */
extern SkvFate *skv_judge_rows(SkvJudge *judge, const SkvRef *rows, int count);

#endif
