/*
 * abandoned.h
 *		Ending the keys that this server's data has left behind, in a rewind or by a new clone.
 */
#ifndef SKV_KEYRING_ABANDONED_H
#define SKV_KEYRING_ABANDONED_H

#include "nodes/pg_list.h"

/*
 * Announces the end of this database's abandoned keys, and destroys those whose time has
 * come.  The primary's store opens nothing before generation `floor`.  Returns the names
 * of keys that this server has destroyed, and of which the keyring has yet to hear.
 */
extern List *skv_abandoned_keys_destroy(uint64 floor);

#endif
