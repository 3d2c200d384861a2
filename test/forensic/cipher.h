/*
 * cipher.h
 *		The primitives of doc/format.md.
 */
#ifndef FORENSIC_CIPHER_H
#define FORENSIC_CIPHER_H

#include "base.h"

#define KEY_SIZE 32
#define HASH_SIZE 32
#define NONCE_SIZE 12
#define TAG_SIZE 16
#define WRAPPED_SIZE (NONCE_SIZE + KEY_SIZE + TAG_SIZE)

extern void sha256(Bytes message, uint8_t digest[HASH_SIZE]);

extern void derive(const uint8_t *key, const char *purpose, Bytes context, uint8_t *out);

/* Chooses the key of the next two functions. */
extern void use_key(const uint8_t *key);

/* Opens a nonce, ciphertext and tag; false if they are not authentic. */
extern bool unseal(Bytes bound, Bytes sealed, uint8_t *plain);

/* Decrypts what follows a nonce, which needs neither the tag nor the bound data. */
extern void decrypt(const uint8_t *nonce, size_t len, uint8_t *plain);

#endif
