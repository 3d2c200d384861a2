/*
 * scrypt.h
 *		Keys from passphrases (RFC 7914).
 */
#ifndef SKV_CRYPTO_SCRYPT_H
#define SKV_CRYPTO_SCRYPT_H

#include "crypto/bytes.h"

/* Stored as it is, beside whatever the key seals. */
typedef struct SkvScryptCost
{
	uint8 log2_n;
	uint8 r;
	uint8 p;
} SkvScryptCost;

/* 128 MB, and a third of a second. */
#define SKV_SCRYPT_DEFAULT_COST ((SkvScryptCost){17, 8, 1})

/* Whether a cost read from outside is well formed, and at most eight times the default. */
extern bool skv_scrypt_cost_is_valid(SkvScryptCost cost);

/* Derives a key at a valid cost. */
extern void skv_scrypt(SkvBytes passphrase, SkvBytes salt, SkvScryptCost cost, SkvKey *key);

#endif
