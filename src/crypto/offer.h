/*
 * offer.h
 *		The algorithms that OpenSSL may lack, as under its FIPS provider.
 *
 * Tables, indexes and erasure need none of them.
 */
#ifndef SKV_CRYPTO_OFFER_H
#define SKV_CRYPTO_OFFER_H

typedef enum SkvAlgorithm
{
	SKV_ED25519,
	SKV_X25519,
	SKV_SCRYPT
} SkvAlgorithm;

/* Whether it works in this process. */
extern bool skv_crypto_offers(SkvAlgorithm algorithm);

/* Raises an error, which says what needs it, unless it does. */
extern void skv_crypto_require(SkvAlgorithm algorithm);

#endif
