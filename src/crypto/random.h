/*
 * random.h
 *		Random bytes from OpenSSL's generator.
 */
#ifndef SKV_CRYPTO_RANDOM_H
#define SKV_CRYPTO_RANDOM_H

#include "crypto/bytes.h"

/* Bytes that will be public (nonces, salts, ids), drawn in batches that no fork shares. */
extern void skv_random(void *out, size_t len);

/* A fresh key, of which the generator keeps no copy. */
extern void skv_random_key(SkvKey *key);

#endif
