/*
 * upkeep.h
 *		What the views show of a keyring, and what the workers do for it.
 *
 * Everything here runs inside a transaction, and works on a standby.
 */
#ifndef SKV_KEYRING_UPKEEP_H
#define SKV_KEYRING_UPKEEP_H

#include "datatype/timestamp.h"
#include "nodes/pg_list.h"

typedef struct SkvKeyringStatus
{
	char *store;	   /* its formula; NULL if this server has no entry */
	char *problem;	   /* why the key is not in memory, or NULL */
	char *alarm;	   /* NULL, or why a key that is in memory might not come back from its store */
	bool lost;		   /* as things stand, it would not */
	char *remedy;	   /* for the problem or the alarm */
	uint64 generation; /* the newest */
	uint64 complete_generation; /* no live file needs an earlier one */
	uint64 due_generation;		/* the newest complete one that is outside the backup window */
	uint64 store_generation;	/* the oldest that the store still opens; 0 if none */
	uint64 erased_before;		/* no key that this server knows of opens an earlier one */
	TimestampTz last_rekey;		/* 0 if there was none */
	TimestampTz rests_until;	/* workers write to a TPM no sooner; 0 if the store has none */
	bool degraded;				/* a store of the formula has yet to catch up */
	bool inherited; /* a clone that has had no rekey of its own, and so shares its template's key */
	char *kept_by;	/* NULL, or words that name another copy of an old key */
} SkvKeyringStatus;

/*
 * Describes this database's keyring; false if it has none.  The store lags
 * while store_generation < complete_generation, and only because of the backup
 * window if store_generation >= due_generation.
 */
extern bool skv_keyring_status(SkvKeyringStatus *status);

/* OIDs of the databases that have a key on this server, or are clones of one.  Needs no database.
 */
extern List *skv_keyring_databases(void);

/* Asks the stores, for a moment, whether loaded keys are still there.  Needs no database. */
extern void skv_keyring_watch(void);

/*
 * One round of upkeep in a database from skv_keyring_databases(): advances the store
 * without waiting, and lets a store that was down catch up.  Returns NULL, or what is left.
 */
extern char *skv_keyring_tend(void);

#endif
