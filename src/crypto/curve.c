/*
 * curve.c
 *		Keys on elliptic curves, as OpenSSL holds them.
 */
#include "postgres.h"

#include <openssl/err.h>

#include "crypto/curve.h"
#include "crypto/failure.h"
#include "crypto/offer.h"

EVP_PKEY *
skv_curve_pair(int type, const SkvKey *key)
{
	EVP_PKEY *pair;

	skv_crypto_require(type == EVP_PKEY_X25519 ? SKV_X25519 : SKV_ED25519);
	pair = EVP_PKEY_new_raw_private_key(type, NULL, key->bytes, SKV_KEY_SIZE);
	if (pair == NULL)
		skv_crypto_fail(type == EVP_PKEY_X25519 ? "load an X25519 key" : "load an Ed25519 key");
	return pair;
}

void
skv_curve_public_key(int type, const SkvKey *key, uint8 point[SKV_CURVE_POINT_SIZE])
{
	EVP_PKEY *pair = skv_curve_pair(type, key);
	size_t len = SKV_CURVE_POINT_SIZE;
	bool done = EVP_PKEY_get_raw_public_key(pair, point, &len) == 1;

	EVP_PKEY_free(pair);
	if (!done)
		skv_crypto_fail("compute a public key");
}

bool
skv_curve_agree(EVP_PKEY *ours, EVP_PKEY *theirs, SkvKey *shared)
{
	EVP_PKEY_CTX *context = ours != NULL ? EVP_PKEY_CTX_new(ours, NULL) : NULL;
	size_t len = SKV_KEY_SIZE;
	bool ready = context != NULL && EVP_PKEY_derive_init(context) == 1;
	bool agreed = ready && theirs != NULL && EVP_PKEY_derive_set_peer(context, theirs) == 1 &&
				  EVP_PKEY_derive(context, shared->bytes, &len) == 1 && len == SKV_KEY_SIZE;

	EVP_PKEY_CTX_free(context);
	EVP_PKEY_free(theirs);
	EVP_PKEY_free(ours);
	if (!ready)
		skv_crypto_fail("agree on a key");
	ERR_clear_error();
	return agreed;
}
