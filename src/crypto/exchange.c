/*
 * exchange.c
 *		X25519.
 */
#include "postgres.h"

#include <openssl/evp.h>

#include "crypto/curve.h"
#include "crypto/exchange.h"

void
skv_exchange_public_key(const SkvKey *key, uint8 public_key[SKV_EXCHANGE_KEY_SIZE])
{
	skv_curve_public_key(EVP_PKEY_X25519, key, public_key);
}

bool
skv_exchange(const SkvKey *key, const uint8 peer[SKV_EXCHANGE_KEY_SIZE], SkvKey *shared)
{
	EVP_PKEY *ours = skv_curve_pair(EVP_PKEY_X25519, key);

	return skv_curve_agree(
		ours, EVP_PKEY_new_raw_public_key(EVP_PKEY_X25519, NULL, peer, SKV_EXCHANGE_KEY_SIZE),
		shared);
}
