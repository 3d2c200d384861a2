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
#include <openssl/params.h>

#include "crypto/aead.h"
#include "crypto/failure.h"
#include "crypto/keyed.h"
#include "crypto/provider.h"
#include "crypto/random.h"
#include "crypto/secret.h"

static SkvKeyedSlots slots;
static SkvCipher cipher;
static void *contexts[SKV_KEYED_SLOTS];

static void *
new_context(void)
{
	void *context;

	if (cipher.new_context == NULL)
		skv_find_cipher(&cipher);
	context = cipher.new_context(cipher.provider);
	if (context == NULL)
		skv_crypto_fail("set up AES-256-GCM");
	return context;
}

/* Takes in bound bytes if `out` is NULL, and otherwise encrypts or decrypts. */
static inline bool
update(void *context, SkvBytes in, uint8 *out)
{
	size_t written;

	return in.len == 0 || (cipher.update(context, out, &written, in.len, in.data, in.len) &&
						   (out == NULL || written == in.len));
}

/* Makes the tag, or checks it. */
static inline bool
finish(void *context)
{
	uint8 nothing;
	size_t written;

	return cipher.finish(context, &nothing, &written, 0);
}

/* A context that has taken the key, the nonce and the bound bytes.  It decrypts if given a tag. */
static void *
begin(const SkvKey *key, const uint8 *nonce, SkvBytes bound, const OSSL_PARAM *tag)
{
	int slot;
	bool keyed = skv_keyed_find(&slots, key, &slot);

	if (contexts[slot] == NULL)
		contexts[slot] = new_context();
	if (!(tag != NULL ? cipher.begin_decrypting : cipher.begin_encrypting)(
			contexts[slot], keyed ? NULL : key->bytes, keyed ? 0 : SKV_KEY_SIZE, nonce,
			SKV_NONCE_SIZE, tag))
		skv_crypto_fail("start AES-256-GCM");
	if (!keyed)
		skv_keyed_remember(&slots, slot, key);
	if (!update(contexts[slot], bound, NULL))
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
	void *context;

	if (plain.len > INT_MAX || bound.len > INT_MAX)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("cannot seal more than %d bytes at once", INT_MAX)));

	context = begin(key, sealed, bound, NULL);
	if (!update(context, plain, body) || !finish(context) || !cipher.get_parameters(context, tag))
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
	void *context;
	const uint8 *body;
	size_t len;

	if (sealed.len < SKV_SEAL_OVERHEAD || sealed.len - SKV_SEAL_OVERHEAD > INT_MAX ||
		bound.len > INT_MAX)
		return false;
	body = sealed.data + SKV_NONCE_SIZE;
	len = sealed.len - SKV_SEAL_OVERHEAD;
	memcpy(expected, body + len, SKV_TAG_SIZE);

	context = begin(key, sealed.data, bound, tag);
	if (update(context, skv_bytes(body, len), plain) && finish(context))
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
		if (contexts[i] != NULL)
			cipher.free_context(contexts[i]);
		contexts[i] = NULL;
	}
}
