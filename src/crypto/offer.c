/*
 * offer.c
 *		The algorithms that OpenSSL may lack.
 *
 * A provider may have an algorithm's keys and not its operation, or refuse it only
 * on use.  So each is tried, on values that are no secret.
 */
#include "postgres.h"

#include <openssl/err.h>
#include <openssl/evp.h>

#include "crypto/offer.h"

static const uint8 sample[32] = {1};

static bool
try_ed25519(void)
{
	EVP_PKEY *pair = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, sample, sizeof(sample));
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	uint8 signature[64];
	size_t len = sizeof(signature);
	bool works = pair != NULL && context != NULL &&
				 EVP_DigestSignInit(context, NULL, NULL, NULL, pair) == 1 &&
				 EVP_DigestSign(context, signature, &len, sample, sizeof(sample)) == 1;

	EVP_MD_CTX_free(context);
	EVP_PKEY_free(pair);
	return works;
}

static bool
try_x25519(void)
{
	EVP_PKEY *pair = EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, NULL, sample, sizeof(sample));
	EVP_PKEY_CTX *context = pair != NULL ? EVP_PKEY_CTX_new(pair, NULL) : NULL;
	bool works = context != NULL && EVP_PKEY_derive_init(context) == 1;

	EVP_PKEY_CTX_free(context);
	EVP_PKEY_free(pair);
	return works;
}

static bool
try_scrypt(void)
{
	uint8 key[32];

	return EVP_PBE_scrypt((const char *) sample, sizeof(sample), sample, sizeof(sample), 2, 1, 1, 0,
						  key, sizeof(key)) == 1;
}

static struct
{
	const char *name;
	bool (*try)(void);
	const char *needed_by;
	bool has_worked; /* a failure is not remembered: it may have been for want of memory */
} algorithms[] = {
	[SKV_ED25519] = {"Ed25519", try_ed25519, "Signatures, checkpoints and proofs"},
	[SKV_X25519] = {"X25519", try_x25519, "Passphrase stores"},
	[SKV_SCRYPT] = {"scrypt", try_scrypt, "Passphrases, exports and imports"},
};

bool
skv_crypto_offers(SkvAlgorithm algorithm)
{
	if (!algorithms[algorithm].has_worked)
	{
		algorithms[algorithm].has_worked = algorithms[algorithm].try();
		ERR_clear_error();
	}
	return algorithms[algorithm].has_worked;
}

void
skv_crypto_require(SkvAlgorithm algorithm)
{
	if (!skv_crypto_offers(algorithm))
		ereport(
			ERROR,
			(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			 errmsg("this server's OpenSSL does not offer %s", algorithms[algorithm].name),
			 errdetail("%s need it.%s", algorithms[algorithm].needed_by,
					   EVP_default_properties_is_fips_enabled(NULL) ? " OpenSSL is in FIPS mode."
																	: ""),
			 errhint("Start the server with an OpenSSL configuration that offers it. Tables, "
					 "erasure and the other key stores work without it.")));
}
