/*
 * relatives.h
 *		How much of this database's past other databases of the server may share.
 */
#ifndef SKV_KEYRING_RELATIVES_H
#define SKV_KEYRING_RELATIVES_H

#include "nodes/pg_list.h"

/* The OIDs of all databases. */
extern List *skv_database_oids(void);

/*
 * The newest generation in which a clone or a template was still one with this database, or 0.
 * One that was dropped counts while it has a key, and one that cannot be examined shares all.
 */
extern uint64 skv_keyring_shared_until(void);

#endif
