/*
 * prf.c
 *		HMAC-SHA-256, as a pseudorandom function and for deriving keys.
 *
 * Nothing here calls palloc or takes a lock.
 */
#include "postgres.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

#include "crypto/failure.h"
#include "crypto/keyed.h"
#include "crypto/prf.h"

static SkvKeyedSlots slots;
static EVP_MAC_CTX *contexts[SKV_KEYED_SLOTS];

static EVP_MAC_CTX *
new_context(void)
{
	char digest[] = "SHA256";
	OSSL_PARAM params[] = {
		OSSL_PARAM_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, sizeof(digest) - 1), OSSL_PARAM_END};
	EVP_MAC *mac = EVP_MAC_fetch(NULL, "HMAC", NULL);
	EVP_MAC_CTX *context = mac ? EVP_MAC_CTX_new(mac) : NULL;

	EVP_MAC_free(mac);
	if (context == NULL || !EVP_MAC_CTX_set_params(context, params))
	{
		EVP_MAC_CTX_free(context);
		skv_crypto_fail("set up HMAC-SHA-256");
	}
	return context;
}

static EVP_MAC_CTX *
begin(const SkvKey *key)
{
	int slot;
	bool keyed = skv_keyed_find(&slots, key, &slot);

	if (contexts[slot] == NULL)
		contexts[slot] = new_context();
	if (!EVP_MAC_init(contexts[slot], keyed ? NULL : key->bytes, keyed ? 0 : SKV_KEY_SIZE, NULL))
		skv_crypto_fail("start HMAC-SHA-256");
	if (!keyed)
		skv_keyed_remember(&slots, slot, key);
	return contexts[slot];
}

static void
add(EVP_MAC_CTX *context, SkvBytes bytes)
{
	if (bytes.len > 0 && !EVP_MAC_update(context, bytes.data, bytes.len))
		skv_crypto_fail("compute HMAC-SHA-256");
}

static void
finish(EVP_MAC_CTX *context, uint8 *out)
{
	size_t written;

	if (!EVP_MAC_final(context, out, &written, SKV_PRF_SIZE))
		skv_crypto_fail("finish HMAC-SHA-256");
}

void
skv_prf(const SkvKey *key, SkvBytes message, uint8 out[SKV_PRF_SIZE])
{
	EVP_MAC_CTX *mac = begin(key);

	add(mac, message);
	finish(mac, out);
}

void
skv_derive_key(const SkvKey *key, const char *purpose, SkvBytes context, SkvKey *out)
{
	EVP_MAC_CTX *mac = begin(key);

	add(mac, skv_bytes(purpose, strlen(purpose) + 1));
	add(mac, context);
	finish(mac, out->bytes);
}

void
skv_prf_forget(void)
{
	skv_keyed_forget(&slots);
	for (int i = 0; i < SKV_KEYED_SLOTS; i++)
	{
		EVP_MAC_CTX_free(contexts[i]);
		contexts[i] = NULL;
	}
}
