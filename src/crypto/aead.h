/*
 * aead.h
 *		AES-256-GCM with random nonces.  Sealed bytes are nonce, ciphertext, tag.
 */
#ifndef SKV_CRYPTO_AEAD_H
#define SKV_CRYPTO_AEAD_H

#include "crypto/bytes.h"

#define SKV_NONCE_SIZE 12
#define SKV_TAG_SIZE 16
#define SKV_SEAL_OVERHEAD (SKV_NONCE_SIZE + SKV_TAG_SIZE)

/* Writes plain.len + SKV_SEAL_OVERHEAD bytes, which also authenticate `bound`. */
extern void skv_seal(const SkvKey *key, SkvBytes bound, SkvBytes plain, uint8 *sealed);

/* The same under the nonce that `sealed` already starts with.  Only for published test vectors. */
extern void skv_seal_with_nonce(const SkvKey *key, SkvBytes bound, SkvBytes plain, uint8 *sealed);

/* Writes sealed.len - SKV_SEAL_OVERHEAD bytes; false, with nothing left in `plain`, if not
 * authentic. */
extern bool skv_open(const SkvKey *key, SkvBytes bound, SkvBytes sealed, uint8 *plain);

/* Wipes the keys that this process's cipher contexts still hold. */
extern void skv_aead_forget(void);

#endif
