/*
 * hash.h
 *		SHA-256.
 */
#ifndef SKV_CRYPTO_HASH_H
#define SKV_CRYPTO_HASH_H

#include "crypto/bytes.h"

#define SKV_HASH_SIZE 32

typedef struct SkvHash SkvHash;

/* SHA-256 of the message. */
extern void skv_hash(SkvBytes message, uint8 out[SKV_HASH_SIZE]);

/* A running hash, which lasts as long as `context`.  Make one and reuse it. */
extern SkvHash *skv_hash_create(MemoryContext context);

/* Adds bytes to the message. */
extern void skv_hash_add(SkvHash *hash, SkvBytes bytes);

/* Gives the hash of the message so far, and starts an empty one. */
extern void skv_hash_finish(SkvHash *hash, uint8 out[SKV_HASH_SIZE]);

#endif
