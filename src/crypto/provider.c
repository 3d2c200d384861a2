/*
 * provider.c
 *		Finding the functions behind OpenSSL's AES-256-GCM.
 *
 * EVP asks the provider for the nonce's length by name at each message, and so
 * takes longer over a row than the cipher does.  We let EVP choose the provider,
 * as the system's configuration says, and then call that directly.
 */
#include "postgres.h"

#include <openssl/evp.h>
#include <openssl/provider.h>

#include "crypto/failure.h"
#include "crypto/provider.h"

#define CIPHER_NAME "AES-256-GCM"

/* An algorithm's names are separated by colons. */
static bool
is_our_cipher(const char *names)
{
	for (;;)
	{
		size_t len = strcspn(names, ":");

		if (len == strlen(CIPHER_NAME) && pg_strncasecmp(names, CIPHER_NAME, len) == 0)
			return true;
		if (names[len] == '\0')
			return false;
		names += len + 1;
	}
}

static void
take_function(SkvCipher *cipher, const OSSL_DISPATCH *function)
{
	switch (function->function_id)
	{
		case OSSL_FUNC_CIPHER_NEWCTX:
			cipher->new_context = OSSL_FUNC_cipher_newctx(function);
			break;
		case OSSL_FUNC_CIPHER_FREECTX:
			cipher->free_context = OSSL_FUNC_cipher_freectx(function);
			break;
		case OSSL_FUNC_CIPHER_ENCRYPT_INIT:
			cipher->begin_encrypting = OSSL_FUNC_cipher_encrypt_init(function);
			break;
		case OSSL_FUNC_CIPHER_DECRYPT_INIT:
			cipher->begin_decrypting = OSSL_FUNC_cipher_decrypt_init(function);
			break;
		case OSSL_FUNC_CIPHER_UPDATE:
			cipher->update = OSSL_FUNC_cipher_update(function);
			break;
		case OSSL_FUNC_CIPHER_FINAL:
			cipher->finish = OSSL_FUNC_cipher_final(function);
			break;
		case OSSL_FUNC_CIPHER_GET_CTX_PARAMS:
			cipher->get_parameters = OSSL_FUNC_cipher_get_ctx_params(function);
			break;
		default:
			break;
	}
}

static SkvCipher
cipher_of(const OSSL_PROVIDER *provider)
{
	SkvCipher cipher = {.provider = OSSL_PROVIDER_get0_provider_ctx(provider)};
	int uncacheable;
	const OSSL_ALGORITHM *all =
		OSSL_PROVIDER_query_operation(provider, OSSL_OP_CIPHER, &uncacheable);
	const OSSL_ALGORITHM *algorithm = all;

	if (all == NULL)
		return cipher;
	while (algorithm->algorithm_names != NULL && !is_our_cipher(algorithm->algorithm_names))
		algorithm++;
	for (int i = 0;
		 algorithm->algorithm_names != NULL && algorithm->implementation[i].function_id != 0; i++)
		take_function(&cipher, &algorithm->implementation[i]);
	OSSL_PROVIDER_unquery_operation(provider, OSSL_OP_CIPHER, all);
	return cipher;
}

void
skv_find_cipher(SkvCipher *cipher)
{
	static EVP_CIPHER *fetched; /* holds the provider */
	SkvCipher found = {0};

	if (fetched == NULL)
		fetched = EVP_CIPHER_fetch(NULL, CIPHER_NAME, NULL);
	if (fetched != NULL)
		found = cipher_of(EVP_CIPHER_get0_provider(fetched));
	if (!found.new_context || !found.free_context || !found.begin_encrypting ||
		!found.begin_decrypting || !found.update || !found.finish || !found.get_parameters)
		skv_crypto_fail("set up AES-256-GCM");
	*cipher = found;
}
