/*
 * prf.h
 *		HMAC-SHA-256, as a pseudorandom function and for deriving keys.
 */
#ifndef SKV_CRYPTO_PRF_H
#define SKV_CRYPTO_PRF_H

#include "crypto/bytes.h"

#define SKV_PRF_SIZE 32

/* HMAC-SHA-256 of the message. */
extern void skv_prf(const SkvKey *key, SkvBytes message, uint8 out[SKV_PRF_SIZE]);

/* The PRF of: purpose, a zero byte, context.  `out` may be `key`. */
extern void skv_derive_key(const SkvKey *key, const char *purpose, SkvBytes context, SkvKey *out);

/* Wipes the keys that this process's MAC contexts still hold. */
extern void skv_prf_forget(void);

#endif
