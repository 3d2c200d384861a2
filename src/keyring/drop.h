/*
 * drop.h
 *		Destroys the key of a database or an extension that is dropped, and no other (K1).
 */
#ifndef SKV_KEYRING_DROP_H
#define SKV_KEYRING_DROP_H

#include "access/xact.h"
#include "catalog/objectaccess.h"

/* Notice what is dropped, and act when the transaction ends. */
extern void skv_keyring_on_access(ObjectAccessType access, Oid catalog, Oid object, int column);
extern void skv_keyring_at_transaction(XactEvent event);

/* Notes a keyring that CREATE EXTENSION is making, so that its key goes if that is rolled back. */
extern void skv_keyring_note_created(const uint8 *keyring_id);

/* Destroys what is left of this database's dropped keyrings. */
extern void skv_keyring_sweep_database(void);

#endif
