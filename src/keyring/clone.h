/*
 * clone.h
 *		Reads the keyrings of other databases, and leaves clones a copy of the key (K1).
 */
#ifndef SKV_KEYRING_CLONE_H
#define SKV_KEYRING_CLONE_H

#include "keyring/ratchet.h"

typedef struct SkvDatabase
{
	Oid oid;
	Oid tablespace;
	bool invalid; /* a DROP DATABASE was interrupted */
} SkvDatabase;

/* All databases, as of now. */
extern List *skv_databases_list(void);

/*
 * Sets `keyring` to that of a database, if one of the entries is of that keyring,
 * and else to NULL.  Never waits: false if a lock keeps that from being known.
 */
extern bool skv_database_keyring(const List *databases, Oid oid, const List *entries,
								 SkvKeyring **keyring);

/* The same for those who need only know whether it has one, and so read none of its rows. */
extern bool skv_database_has_keyring(const List *databases, Oid oid, const List *entries,
									 bool *has);

/* Whichever keyring a database has, known by its table's name; NULL if none can be seen. */
extern SkvKeyring *skv_database_any_keyring(const List *databases, Oid oid);

/*
 * Leaves an entry like `source` to each other database that needs its key and
 * has it in none of the keyring's entries.  If `key` is NULL it is read from
 * `source`.  Returns NULL, or sentences on what failed.
 */
extern char *skv_clones_provide(SkvEntry *source, const SkvKey *key, const List *entries,
								SkvOutages *outages);

#endif
