/*
 * exchange.c
 *		X25519.
 */
#include "postgres.h"

#include <openssl/err.h>
#include <openssl/evp.h>

#include "crypto/curve.h"
#include "crypto/exchange.h"
#include "crypto/failure.h"

void
skv_exchange_public_key(const SkvKey *key, uint8 public_key[SKV_EXCHANGE_KEY_SIZE])
{
	skv_curve_public_key(EVP_PKEY_X25519, key, public_key);
}

bool
skv_exchange(const SkvKey *key, const uint8 peer[SKV_EXCHANGE_KEY_SIZE], SkvKey *shared)
{
	EVP_PKEY *ours = skv_curve_pair(EVP_PKEY_X25519, key);
	EVP_PKEY *theirs =
		EVP_PKEY_new_raw_public_key(EVP_PKEY_X25519, NULL, peer, SKV_EXCHANGE_KEY_SIZE);
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(ours, NULL);
	size_t len = SKV_KEY_SIZE;
	bool ready = theirs != NULL && context != NULL && EVP_PKEY_derive_init(context) == 1;
	bool agreed = ready && EVP_PKEY_derive_set_peer(context, theirs) == 1 &&
				  EVP_PKEY_derive(context, shared->bytes, &len) == 1;

	EVP_PKEY_CTX_free(context);
	EVP_PKEY_free(theirs);
	EVP_PKEY_free(ours);
	if (!ready)
		skv_crypto_fail("agree on a key");
	ERR_clear_error();
	return agreed;
}
