/*
 * clone.h
 *		Finds the databases that were cloned from another, and leaves them a copy of its key (K1).
 */
#ifndef SKV_KEYRING_CLONE_H
#define SKV_KEYRING_CLONE_H

#include "keystore/entry.h"

typedef struct SkvDatabase
{
	Oid oid;
	Oid tablespace;
	bool invalid; /* a DROP DATABASE was interrupted */
} SkvDatabase;

/* All databases, as of now. */
extern List *skv_databases_list(void);

/* Whether a database has the file that a keyring's database shares with its clones. */
extern bool skv_database_has_mark(const SkvDatabase *database, Oid mark);

/* OIDs of the databases that may need this key, and have it in none of the keyring's entries. */
extern List *skv_clones_in_need(const SkvEntryHeader *source, const List *entries);

/* Writes an entry like `source` for each.  Returns NULL, or sentences on what failed. */
extern char *skv_clones_provide(const SkvEntryHeader *source, const List *clones, const SkvKey *key,
								SkvOutages *outages);

#endif
