/*
 * signer.c
 *		The Ed25519 key of the ledger.
 *
 * It derives from the keyring's lasting secret, so it outlives rekeys and is
 * kept wherever the deletable key is.  It signs nothing but records.
 */
#include "postgres.h"

#include "common/base64.h"
#include "lib/stringinfo.h"

#include "audit/signer.h"
#include "crypto/offer.h"
#include "crypto/prf.h"
#include "crypto/secret.h"
#include "keyring/keyring.h"

#define PEM_BEGIN "-----BEGIN PUBLIC KEY-----"
#define PEM_END "-----END PUBLIC KEY-----"

/* What precedes the key in the SubjectPublicKeyInfo of RFC 8410. */
static const uint8 der_prefix[] = {0x30, 0x2a, 0x30, 0x05, 0x06, 0x03,
								   0x2b, 0x65, 0x70, 0x03, 0x21, 0x00};

#define DER_SIZE (sizeof(der_prefix) + SKV_PUBLIC_KEY_SIZE)
#define BASE64_SIZE ((DER_SIZE + 2) / 3 * 4)

/* Should the caller fail before it wipes the key, its memory context does. */
static SkvKey *
private_key(void)
{
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));

	skv_keyring_load();
	skv_keyring_lasting_secret(key);
	skv_derive_key(key, "securekv ledger", skv_bytes("", 0), key);
	return key;
}

void
skv_signer_sign(SkvBytes record, uint8 signature[SKV_SIGNATURE_SIZE])
{
	SkvKey *key = private_key();

	skv_sign(key, record, signature);
	skv_wipe(key, sizeof(*key));
}

void
skv_signer_public_key(uint8 public_key[SKV_PUBLIC_KEY_SIZE])
{
	SkvKey *key = private_key();

	skv_sign_public_key(key, public_key);
	skv_wipe(key, sizeof(*key));
}

void
skv_check_signer(List **findings)
{
	if (!skv_crypto_offers(SKV_ED25519))
		skv_report(
			findings,
			(SkvFinding){
				SKV_NOTICE, "ledger",
				"Receipts are unsigned, since OpenSSL does not offer Ed25519. Erasure goes on.",
				"Use a provider that has it, or keep the latest securekv_ledger.hash elsewhere."});
}

char *
skv_public_key_to_pem(const uint8 public_key[SKV_PUBLIC_KEY_SIZE])
{
	char der[DER_SIZE];
	char base64[BASE64_SIZE + 1] = {0};

	memcpy(der, der_prefix, sizeof(der_prefix));
	memcpy(der + sizeof(der_prefix), public_key, SKV_PUBLIC_KEY_SIZE);
	if (pg_b64_encode((void *) der, sizeof(der), base64, BASE64_SIZE) < 0)
		elog(ERROR, "could not encode the public key");
	return psprintf("%s\n%s\n%s", PEM_BEGIN, base64, PEM_END);
}

void
skv_public_key_from_pem(const char *pem, uint8 public_key[SKV_PUBLIC_KEY_SIZE])
{
	const char *begin = strstr(pem, PEM_BEGIN);
	const char *next = begin != NULL ? begin + strlen(PEM_BEGIN) : pem;
	char der[BASE64_SIZE];
	StringInfoData base64;

	initStringInfo(&base64);
	for (; *next != '\0' && *next != '-'; next++)
		if (strchr(" \t\r\n", *next) == NULL)
			appendStringInfoChar(&base64, *next);
	if (base64.len != BASE64_SIZE ||
		pg_b64_decode(base64.data, base64.len, (void *) der, sizeof(der)) != DER_SIZE ||
		memcmp(der, der_prefix, sizeof(der_prefix)) != 0)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("not an Ed25519 public key in PEM form"),
						errhint("Give the text that securekv_public_key() returned.")));
	memcpy(public_key, der + sizeof(der_prefix), SKV_PUBLIC_KEY_SIZE);
	pfree(base64.data);
}
