/*
 * cipher.c
 *		The primitives of doc/format.md, on OpenSSL.
 */
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <string.h>

#include "cipher.h"

static EVP_CIPHER_CTX *gcm = NULL;

static void
require(bool succeeded)
{
	if (!succeeded)
		fail("a call failed in", "OpenSSL");
}

void
sha256(Bytes message, uint8_t digest[HASH_SIZE])
{
	static EVP_MD *method = NULL;

	if (method == NULL)
		method = EVP_MD_fetch(NULL, "SHA256", NULL);
	require(EVP_Digest(message.data, message.len, digest, NULL, method, NULL) == 1);
}

void
derive(const uint8_t *key, const char *purpose, Bytes context, uint8_t *out)
{
	uint8_t message[128];
	size_t len = strlen(purpose) + 1;

	memcpy(message, purpose, len);
	if (context.len > 0)
		memcpy(message + len, context.data, context.len);
	require(HMAC(EVP_sha256(), key, KEY_SIZE, message, len + context.len, out, NULL) != NULL);
}

void
use_key(const uint8_t *key)
{
	if (gcm == NULL)
		gcm = EVP_CIPHER_CTX_new();
	require(gcm != NULL && EVP_DecryptInit_ex(gcm, EVP_aes_256_gcm(), NULL, key, NULL) == 1);
}

static void
run(const uint8_t *nonce, Bytes bound, size_t len, uint8_t *plain)
{
	int written;

	require(EVP_DecryptInit_ex(gcm, NULL, NULL, NULL, nonce) == 1);
	if (bound.len > 0)
		require(EVP_DecryptUpdate(gcm, NULL, &written, bound.data, (int) bound.len) == 1);
	if (len > 0)
		require(EVP_DecryptUpdate(gcm, plain, &written, nonce + NONCE_SIZE, (int) len) == 1);
}

bool
unseal(Bytes bound, Bytes sealed, uint8_t *plain)
{
	uint8_t tag[TAG_SIZE];
	int written;

	run(sealed.data, bound, sealed.len - NONCE_SIZE - TAG_SIZE, plain);
	memcpy(tag, sealed.data + sealed.len - TAG_SIZE, TAG_SIZE);
	require(EVP_CIPHER_CTX_ctrl(gcm, EVP_CTRL_GCM_SET_TAG, TAG_SIZE, tag) == 1);
	return EVP_DecryptFinal_ex(gcm, tag, &written) == 1;
}

void
decrypt(const uint8_t *nonce, size_t len, uint8_t *plain)
{
	run(nonce, (Bytes){NULL, 0}, len, plain);
}
