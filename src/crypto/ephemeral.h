/*
 * ephemeral.h
 *		Diffie-Hellman on P-256, for key pairs that are used once.  FIPS providers have it.
 */
#ifndef SKV_CRYPTO_EPHEMERAL_H
#define SKV_CRYPTO_EPHEMERAL_H

#include "crypto/bytes.h"

/* An uncompressed point, as in SEC 1. */
#define SKV_EPHEMERAL_POINT_SIZE 65

/* Draws a private key, which is in this machine's byte order, and gives its public point. */
extern void skv_ephemeral_draw(SkvKey *key, uint8 point[SKV_EPHEMERAL_POINT_SIZE]);

/* The secret shared with a peer, which must still be hashed; false if its point is invalid. */
extern bool skv_ephemeral_agree(const SkvKey *key, const uint8 peer[SKV_EPHEMERAL_POINT_SIZE],
								SkvKey *shared);

#endif
