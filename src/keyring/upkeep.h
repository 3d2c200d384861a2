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

/* securekv.backup_window, in seconds. */
extern int skv_backup_window;

typedef struct SkvKeyringStatus
{
	char *store;				/* its formula; NULL if this server has no entry */
	char *problem;				/* why the key is not in memory, or NULL */
	uint64 generation;			/* the newest */
	uint64 complete_generation; /* no live file needs an earlier one */
	uint64 due_generation;		/* the newest complete one that is outside the backup window */
	uint64 store_generation;	/* the oldest that the store still opens; 0 if none */
	TimestampTz last_rekey;		/* 0 if there was none */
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

/* Destroys the keys of dropped databases that could not go at once.  Needs no database. */
extern void skv_keyring_sweep(void);

/*
 * One round of upkeep in a database from skv_keyring_databases(), even one that
 * has lost the extension: advances the store without waiting, lets a store that
 * was down catch up, destroys dropped keys.  Returns NULL, or what is left.
 */
extern char *skv_keyring_tend(void);

#endif
