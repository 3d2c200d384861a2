/*
 * sign.c
 *		Ed25519 signatures.
 *
 * Each function frees what OpenSSL gave it before it raises an error.
 */
#include "postgres.h"

#include <openssl/err.h>
#include <openssl/evp.h>

#include "crypto/curve.h"
#include "crypto/failure.h"
#include "crypto/offer.h"
#include "crypto/sign.h"

void
skv_sign_public_key(const SkvKey *key, uint8 public_key[SKV_PUBLIC_KEY_SIZE])
{
	skv_curve_public_key(EVP_PKEY_ED25519, key, public_key);
}

void
skv_sign(const SkvKey *key, SkvBytes message, uint8 signature[SKV_SIGNATURE_SIZE])
{
	EVP_PKEY *pair = skv_curve_pair(EVP_PKEY_ED25519, key);
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	size_t len = SKV_SIGNATURE_SIZE;
	bool done = context != NULL && EVP_DigestSignInit(context, NULL, NULL, NULL, pair) == 1 &&
				EVP_DigestSign(context, signature, &len, message.data, message.len) == 1;

	EVP_MD_CTX_free(context);
	EVP_PKEY_free(pair);
	if (!done)
		skv_crypto_fail("sign");
}

bool
skv_sign_verify(const uint8 public_key[SKV_PUBLIC_KEY_SIZE], SkvBytes message,
				const uint8 signature[SKV_SIGNATURE_SIZE])
{
	EVP_PKEY *key =
		EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, public_key, SKV_PUBLIC_KEY_SIZE);
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool ready =
		key != NULL && context != NULL && EVP_DigestVerifyInit(context, NULL, NULL, NULL, key) == 1;
	bool valid = ready && EVP_DigestVerify(context, signature, SKV_SIGNATURE_SIZE, message.data,
										   message.len) == 1;

	EVP_MD_CTX_free(context);
	EVP_PKEY_free(key);
	if (!ready)
	{
		skv_crypto_require(SKV_ED25519);
		skv_crypto_fail("check a signature");
	}
	ERR_clear_error();
	return valid;
}
