/*
 * exchange.h
 *		X25519 (RFC 7748).  Any SkvKey is a private key.
 */
#ifndef SKV_CRYPTO_EXCHANGE_H
#define SKV_CRYPTO_EXCHANGE_H

#include "crypto/bytes.h"

#define SKV_EXCHANGE_KEY_SIZE 32

/* The public key that belongs to a private key. */
extern void skv_exchange_public_key(const SkvKey *key, uint8 public_key[SKV_EXCHANGE_KEY_SIZE]);

/* The secret shared with a peer, which must still be hashed; false if the peer's key is weak. */
extern bool skv_exchange(const SkvKey *key, const uint8 peer[SKV_EXCHANGE_KEY_SIZE],
						 SkvKey *shared);

#endif
