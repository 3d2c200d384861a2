/*
 * shamir.h
 *		Shamir's secret sharing, byte by byte over AES's field GF(2^8).
 */
#ifndef SKV_CRYPTO_SHAMIR_H
#define SKV_CRYPTO_SHAMIR_H

#include "crypto/bytes.h"

#define SKV_MAX_SHARES 255

/* Makes `count` shares, of which any `needed` give the secret.  shares[i] lies at the point i + 1.
 */
extern void skv_shamir_split(const SkvKey *secret, int needed, int count, SkvKey *shares);

/* The secret from `needed` shares, which lie at distinct points other than 0. */
extern void skv_shamir_join(const SkvKey *shares, const uint8 *points, int needed, SkvKey *secret);

#endif
