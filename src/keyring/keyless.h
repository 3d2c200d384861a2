/*
 * keyless.h
 *		The databases whose keys this server was never given.
 */
#ifndef SKV_KEYRING_KEYLESS_H
#define SKV_KEYRING_KEYLESS_H

#include "keyring/table.h"

#define SKV_KEYLESS_REMEDY                                                                         \
	"Keep the key directory of the old primary, which may hold the only copy. Run "                \
	"securekv-standby on a standby that has the key, or call securekv_import_key() or "            \
	"securekv_claim_key() here."

/* Whether none of the entries would open the keyring's data, even if unlocked and its store up. */
extern bool skv_keyring_lacks_key(const SkvKeyring *keyring, const List *entries);

/* The OIDs of such databases, but for any that cannot be looked into.  Needs no database. */
extern List *skv_keyless_databases(void);

/* Logs a warning for each. */
extern void skv_warn_of_keyless_databases(void);

#endif
