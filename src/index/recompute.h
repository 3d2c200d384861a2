/*
 * recompute.h
 *		Working out again what key a dead row was given in an index.
 */
#ifndef SKV_INDEX_RECOMPUTE_H
#define SKV_INDEX_RECOMPUTE_H

#include "executor/tuptable.h"

#include "index/entries.h"

typedef enum SkvRecomputed
{
	SKV_KEY_INDEXED,	/* the row should have been indexed under this key */
	SKV_KEY_POSSIBLE,	/* it may have been: the predicate is in doubt, or was not evaluated */
	SKV_KEY_NONE,		/* the predicate excludes it */
	SKV_KEY_UNAVAILABLE /* an expression or the predicate raised an error */
} SkvRecomputed;

typedef struct SkvRecomputer SkvRecomputer;

/* Prepares for an index, in the current memory context. */
extern SkvRecomputer *skv_recomputer_begin(SkvIndex *index);

/* Whether a key that is not found was surely never there: it rests on built-in code alone. */
extern bool skv_recomputer_is_exact(const SkvRecomputer *recomputer);

/* Whether working out a key would run only code that a purge may (see trust.h). */
extern bool skv_recomputer_is_trusted(const SkvRecomputer *recomputer);

/* If the row has a key, copies it, with the row's own TID, into the current memory context. */
extern SkvRecomputed skv_recompute_key(SkvRecomputer *recomputer, TupleTableSlot *row,
									   SkvEntry *key);

#endif
