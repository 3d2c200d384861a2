/*
 * secret.h
 *		Memory for secrets: wiped when freed, and kept out of core dumps and swap where the system
 *allows.
 */
#ifndef SKV_CRYPTO_SECRET_H
#define SKV_CRYPTO_SECRET_H

#include "crypto/bytes.h"

/* Overwrites memory in a way that the compiler cannot drop. */
extern void skv_wipe(void *secret, size_t len);

/* Zeroed memory that is wiped when `context` is reset or deleted, as after an error. */
extern void *skv_secret_alloc(MemoryContext context, size_t len);

/* A zeroed key in the protected pool, for a cache that outlives transactions.  Fast. */
extern SkvKey *skv_key_alloc(void);

/* Wipes such a key and returns it to the pool. */
extern void skv_key_free(SkvKey *key);

#endif
