/*
 * hash.c
 *		SHA-256.
 */
#include "postgres.h"

#include <openssl/evp.h>

#include "crypto/failure.h"
#include "crypto/hash.h"

struct SkvHash
{
	MemoryContextCallback callback;
	EVP_MD_CTX *state;
};

static const EVP_MD *
sha256(void)
{
	static EVP_MD *digest;

	if (digest == NULL)
		digest = EVP_MD_fetch(NULL, "SHA256", NULL);
	if (digest == NULL)
		skv_crypto_fail("set up SHA-256");
	return digest;
}

void
skv_hash(SkvBytes message, uint8 out[SKV_HASH_SIZE])
{
	if (!EVP_Digest(message.data, message.len, out, NULL, sha256(), NULL))
		skv_crypto_fail("compute SHA-256");
}

static void
free_state(void *arg)
{
	SkvHash *hash = arg;

	EVP_MD_CTX_free(hash->state);
}

static void
restart(SkvHash *hash)
{
	if (hash->state == NULL || !EVP_DigestInit_ex2(hash->state, sha256(), NULL))
		skv_crypto_fail("start SHA-256");
}

SkvHash *
skv_hash_create(MemoryContext context)
{
	SkvHash *hash = MemoryContextAllocZero(context, sizeof(SkvHash));

	hash->callback.func = free_state;
	hash->callback.arg = hash;
	MemoryContextRegisterResetCallback(context, &hash->callback);
	hash->state = EVP_MD_CTX_new();
	restart(hash);
	return hash;
}

void
skv_hash_add(SkvHash *hash, SkvBytes bytes)
{
	if (!EVP_DigestUpdate(hash->state, bytes.data, bytes.len))
		skv_crypto_fail("compute SHA-256");
}

void
skv_hash_finish(SkvHash *hash, uint8 out[SKV_HASH_SIZE])
{
	if (!EVP_DigestFinal_ex(hash->state, out, NULL))
		skv_crypto_fail("finish SHA-256");
	restart(hash);
}
