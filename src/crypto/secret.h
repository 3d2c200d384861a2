/*
 * secret.h
 *		Memory for secrets: wiped when freed and, for keys, kept out of core dumps and swap.
 */
#ifndef SKV_CRYPTO_SECRET_H
#define SKV_CRYPTO_SECRET_H

#include "crypto/bytes.h"

/* Overwrites memory in a way that the compiler cannot drop. */
extern void skv_wipe(void *secret, size_t len);

/* Compares in a time that does not depend on the contents. */
extern bool skv_equal(const void *a, const void *b, size_t len);

/* Zeroed memory that is wiped when `context` is reset or deleted, as after an error.  No pfree. */
extern void *skv_secret_alloc(MemoryContext context, size_t len);

/* A zeroed key in the protected pool, for a cache that outlives transactions.  Fast. */
extern SkvKey *skv_key_alloc(void);

/* Wipes such a key and returns it to the pool. */
extern void skv_key_free(SkvKey *key);

/* Zeroed memory that is never freed and stays out of core dumps; or NULL, with errno set. */
extern void *skv_undumped_map(size_t len, bool shared);

/* Zeroed, protected memory that is never freed.  If `shared`, forked children share it. */
extern void *skv_secret_map(size_t len, bool shared);

#endif
