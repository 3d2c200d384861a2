/*
 * sign.h
 *		Ed25519 signatures (RFC 8032).  Any SkvKey is a private key.
 */
#ifndef SKV_CRYPTO_SIGN_H
#define SKV_CRYPTO_SIGN_H

#include "crypto/bytes.h"

#define SKV_PUBLIC_KEY_SIZE 32
#define SKV_SIGNATURE_SIZE 64

/* The public key that belongs to a private key. */
extern void skv_sign_public_key(const SkvKey *key, uint8 public_key[SKV_PUBLIC_KEY_SIZE]);

/* Signs the message. */
extern void skv_sign(const SkvKey *key, SkvBytes message, uint8 signature[SKV_SIGNATURE_SIZE]);

/* Whether the holder of that public key's private key signed the message. */
extern bool skv_sign_verify(const uint8 public_key[SKV_PUBLIC_KEY_SIZE], SkvBytes message,
							const uint8 signature[SKV_SIGNATURE_SIZE]);

#endif
