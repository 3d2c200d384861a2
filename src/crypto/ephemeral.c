/*
 * ephemeral.c
 *		Diffie-Hellman on P-256.
 *
 * OpenSSL holds a private key only during a call, so that it rests in the caller's memory.
 */
#include "postgres.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

#include "crypto/curve.h"
#include "crypto/ephemeral.h"
#include "crypto/failure.h"

#define CURVE "P-256"

void
skv_ephemeral_draw(SkvKey *key, uint8 point[SKV_EPHEMERAL_POINT_SIZE])
{
	OSSL_PARAM halves[] = {OSSL_PARAM_BN(OSSL_PKEY_PARAM_PRIV_KEY, key->bytes, SKV_KEY_SIZE),
						   OSSL_PARAM_octet_string(OSSL_PKEY_PARAM_ENCODED_PUBLIC_KEY, point,
												   SKV_EPHEMERAL_POINT_SIZE),
						   OSSL_PARAM_END};
	EVP_PKEY *pair = EVP_PKEY_Q_keygen(NULL, NULL, "EC", CURVE);
	bool done = pair != NULL && EVP_PKEY_get_params(pair, halves) == 1 &&
				halves[0].return_size == SKV_KEY_SIZE &&
				halves[1].return_size == SKV_EPHEMERAL_POINT_SIZE;

	EVP_PKEY_free(pair);
	if (!done)
		skv_crypto_fail("draw a P-256 key");
}

/* One half of a pair, or NULL. */
static EVP_PKEY *
load(OSSL_PARAM half)
{
	OSSL_PARAM parts[] = {OSSL_PARAM_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, CURVE, strlen(CURVE)),
						  half, OSSL_PARAM_END};
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
	EVP_PKEY *loaded = NULL;

	if (context != NULL && EVP_PKEY_fromdata_init(context) == 1)
		(void) EVP_PKEY_fromdata(context, &loaded, EVP_PKEY_KEYPAIR, parts);
	EVP_PKEY_CTX_free(context);
	return loaded;
}

/* OpenSSL refuses a point that is not on the curve. */
bool
skv_ephemeral_agree(const SkvKey *key, const uint8 peer[SKV_EPHEMERAL_POINT_SIZE], SkvKey *shared)
{
	EVP_PKEY *ours = load(OSSL_PARAM_construct_BN(OSSL_PKEY_PARAM_PRIV_KEY,
												  unconstify(SkvKey *, key)->bytes, SKV_KEY_SIZE));
	EVP_PKEY *theirs = load(OSSL_PARAM_construct_octet_string(
		OSSL_PKEY_PARAM_PUB_KEY, unconstify(uint8 *, peer), SKV_EPHEMERAL_POINT_SIZE));

	return skv_curve_agree(ours, theirs, shared);
}
