/*
 * admin.h
 *		What an administrator does with the deletable key.  All of it works on a standby too.
 *
 * A passphrase whose data is NULL was not given.  Nothing here is undone by a rollback.
 */
#ifndef SKV_KEYRING_ADMIN_H
#define SKV_KEYRING_ADMIN_H

#include "crypto/bytes.h"

/* Moves the key to a store, or with a NULL formula changes the present store's passphrase. */
extern void skv_keyring_set_store(const char *formula, SkvBytes passphrase);

/* Raises the error that changing the present store's passphrase would, and changes nothing. */
extern void skv_keyring_require_passphrase_store(void);

/* Takes the keys out of the server's memory, until skv_keyring_unlock() or a restart. */
extern void skv_keyring_lock(void);

/* Reads the key from its store. */
extern void skv_keyring_unlock(SkvBytes passphrase);

/* The keys that the store holds, as text. */
extern char *skv_keyring_export(SkvBytes passphrase);

/* Loads such text, and stores its keys: in `formula`, else the present store, else "file". */
extern void skv_keyring_import(const char *text, SkvBytes passphrase, const char *formula);

/* Text that asks another server for the key; NULL if this one has it, if only locked. */
extern char *skv_keyring_request(void);

/* The reply to such a request: the keys that the store holds, and what that store is. */
extern char *skv_keyring_send(const char *request);

/*
 * Loads the reply to this session's request.  Returns the store that took the keys:
 * `formula`, else this server's unless that is just "file", else the sender's.
 */
extern char *skv_keyring_receive(const char *reply, const char *formula);

/* Reads the key wherever it can be found, and stores a copy of this server's own in that store. */
extern void skv_keyring_claim(SkvBytes passphrase);

#endif
