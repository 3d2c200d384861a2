/*
 * drop.h
 *		Announces the end of a dropped keyring's key, and destroys it then (K3).
 */
#ifndef SKV_KEYRING_DROP_H
#define SKV_KEYRING_DROP_H

#include "access/xact.h"
#include "catalog/objectaccess.h"

/* Notice what is dropped, and act when the transaction ends. */
extern void skv_keyring_on_access(ObjectAccessType access, Oid catalog, Oid object, int column);
extern void skv_keyring_at_transaction(XactEvent event);

/* Tells of a first key.  If `uncommitted`, the commit does that, and a rollback destroys the key.
 */
extern void skv_keyring_note_created(const uint8 *keyring_id, const char *store, bool uncommitted);

/* Destroys the keys whose time has come, and announces drops that were replayed.  For the launcher.
 */
extern void skv_keyring_sweep(void);

#endif
