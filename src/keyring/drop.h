/*
 * drop.h
 *		Destroys the key of a database or an extension that is dropped, and no other (K1).
 */
#ifndef SKV_KEYRING_DROP_H
#define SKV_KEYRING_DROP_H

#include "keyring/work.h"

/* Installs the hooks. */
extern void skv_keyring_drop_init(void);

/* Notes a keyring that CREATE EXTENSION is making, so that its key goes if that is rolled back. */
extern void skv_keyring_note_created(const uint8 *keyring_id);

/* Destroys what is left of this database's dropped keyrings. */
extern void skv_keyring_sweep_database(void);

#endif
