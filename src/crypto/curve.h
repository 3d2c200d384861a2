/*
 * curve.h
 *		Keys on elliptic curves, as OpenSSL holds them.  For this floor only.
 */
#ifndef SKV_CRYPTO_CURVE_H
#define SKV_CRYPTO_CURVE_H

#include <openssl/evp.h>

#include "crypto/secret.h"

#define SKV_CURVE_POINT_SIZE 32

/* `type` is EVP_PKEY_ED25519 or EVP_PKEY_X25519.  The caller frees the pair. */
extern EVP_PKEY *skv_curve_pair(int type, const SkvKey *key);

extern void skv_curve_public_key(int type, const SkvKey *key, uint8 point[SKV_CURVE_POINT_SIZE]);

/* Diffie-Hellman; false if theirs is missing or is refused.  It frees both. */
extern bool skv_curve_agree(EVP_PKEY *ours, EVP_PKEY *theirs, SkvKey *shared);

#endif
