/*
 * aead.c
 *		AES-256-GCM with random nonces.
 *
 * GCM runs the block cipher forward in both directions, so one keyed context
 * serves sealing and opening alike.  Nothing here calls palloc or takes a lock.
 */
#include "postgres.h"

#include <limits.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>

#include "crypto/aead.h"
#include "crypto/failure.h"
#include "crypto/keyed.h"
#include "crypto/random.h"
#include "crypto/secret.h"

static SkvKeyedSlots slots;
static EVP_CIPHER_CTX *contexts[SKV_KEYED_SLOTS];

static EVP_CIPHER_CTX *
new_context(void)
{
	EVP_CIPHER *cipher = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
	bool ready = cipher != NULL && context != NULL &&
				 EVP_CipherInit_ex2(context, cipher, NULL, NULL, 1, NULL);

	EVP_CIPHER_free(cipher);
	if (!ready)
	{
		EVP_CIPHER_CTX_free(context);
		skv_crypto_fail("set up AES-256-GCM");
	}
	return context;
}

/* A context that has taken the key, the nonce and the bound bytes. */
static EVP_CIPHER_CTX *
begin(const SkvKey *key, const uint8 *nonce, SkvBytes bound, int encrypt)
{
	int slot;
	int written;
	bool keyed = skv_keyed_find(&slots, key, &slot);

	if (contexts[slot] == NULL)
		contexts[slot] = new_context();
	if (!EVP_CipherInit_ex2(contexts[slot], NULL, keyed ? NULL : key->bytes, nonce, encrypt, NULL))
		skv_crypto_fail("start AES-256-GCM");
	if (!keyed)
		skv_keyed_remember(&slots, slot, key);
	if (bound.len > 0 &&
		!EVP_CipherUpdate(contexts[slot], NULL, &written, bound.data, (int) bound.len))
		skv_crypto_fail("authenticate");
	return contexts[slot];
}

void
skv_seal_with_nonce(const SkvKey *key, SkvBytes bound, SkvBytes plain, uint8 *sealed)
{
	uint8 *body = sealed + SKV_NONCE_SIZE;
	OSSL_PARAM tag[] = {
		OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, body + plain.len, SKV_TAG_SIZE),
		OSSL_PARAM_END};
	EVP_CIPHER_CTX *context;
	int written;

	if (plain.len > INT_MAX || bound.len > INT_MAX)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("cannot seal more than %d bytes at once", INT_MAX)));

	context = begin(key, sealed, bound, 1);
	if ((plain.len > 0 &&
		 !EVP_EncryptUpdate(context, body, &written, plain.data, (int) plain.len)) ||
		!EVP_EncryptFinal_ex(context, body + plain.len, &written) ||
		!EVP_CIPHER_CTX_get_params(context, tag))
		skv_crypto_fail("encrypt");
}

void
skv_seal(const SkvKey *key, SkvBytes bound, SkvBytes plain, uint8 *sealed)
{
	skv_random(sealed, SKV_NONCE_SIZE);
	skv_seal_with_nonce(key, bound, plain, sealed);
}

bool
skv_open(const SkvKey *key, SkvBytes bound, SkvBytes sealed, uint8 *plain)
{
	uint8 expected[SKV_TAG_SIZE];
	OSSL_PARAM tag[] = {OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, expected, SKV_TAG_SIZE),
						OSSL_PARAM_END};
	EVP_CIPHER_CTX *context;
	const uint8 *body;
	size_t len;
	int written;

	if (sealed.len < SKV_SEAL_OVERHEAD || sealed.len - SKV_SEAL_OVERHEAD > INT_MAX ||
		bound.len > INT_MAX)
		return false;
	body = sealed.data + SKV_NONCE_SIZE;
	len = sealed.len - SKV_SEAL_OVERHEAD;
	memcpy(expected, body + len, SKV_TAG_SIZE);

	context = begin(key, sealed.data, bound, 0);
	if ((len == 0 || EVP_DecryptUpdate(context, plain, &written, body, (int) len)) &&
		EVP_CIPHER_CTX_set_params(context, tag) && EVP_DecryptFinal_ex(context, expected, &written))
		return true;

	ERR_clear_error();
	skv_wipe(plain, len);
	return false;
}

void
skv_aead_forget(void)
{
	skv_keyed_forget(&slots);
	for (int i = 0; i < SKV_KEYED_SLOTS; i++)
	{
		EVP_CIPHER_CTX_free(contexts[i]);
		contexts[i] = NULL;
	}
}
