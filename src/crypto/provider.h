/*
 * provider.h
 *		AES-256-GCM as OpenSSL's provider implements it.  For this floor only.
 */
#ifndef SKV_CRYPTO_PROVIDER_H
#define SKV_CRYPTO_PROVIDER_H

#include <openssl/core_dispatch.h>

/* The functions are those of provider-cipher(7). */
typedef struct SkvCipher
{
	void *provider; /* the argument of new_context */
	OSSL_FUNC_cipher_newctx_fn *new_context;
	OSSL_FUNC_cipher_freectx_fn *free_context;
	OSSL_FUNC_cipher_encrypt_init_fn *begin_encrypting;
	OSSL_FUNC_cipher_decrypt_init_fn *begin_decrypting;
	OSSL_FUNC_cipher_update_fn *update;
	OSSL_FUNC_cipher_final_fn *finish;
	OSSL_FUNC_cipher_get_ctx_params_fn *get_parameters;
} SkvCipher;

/* Sets every member, or none.  The provider then stays loaded for the life of the process. */
extern void skv_find_cipher(SkvCipher *cipher);

#endif
