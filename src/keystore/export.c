/*
 * export.c
 *		Keys as text: a prefix, then base64 of a header and the keys that it binds.
 */
#include "postgres.h"

#include "common/base64.h"

#include "crypto/random.h"
#include "crypto/secret.h"
#include "keystore/export.h"

#define PREFIX "securekv-key:"
#define EXPORT_VERSION 1
#define MAX_DIGITS ((sizeof(SkvExport) + 2) / 3 * 4)

static size_t
sealed_size(const SkvExportHeader *header)
{
	return header->count * sizeof(SkvHeldKey) + SKV_SEAL_OVERHEAD;
}

static SkvKey *
sealing_key(const SkvExportHeader *header, SkvBytes passphrase)
{
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));

	skv_scrypt(passphrase, skv_bytes(header->salt, sizeof(header->salt)), header->cost, key);
	return key;
}

char *
skv_export_seal(const uint8 *keyring_id, const SkvHeldKeys *held, SkvBytes passphrase)
{
	SkvExport sealed = {.header = {.version = EXPORT_VERSION,
								   .cost = SKV_SCRYPT_DEFAULT_COST,
								   .count = held->count}};
	SkvExportHeader *header = &sealed.header;
	char digits[MAX_DIGITS + 1] = {0};

	memcpy(header->keyring_id, keyring_id, sizeof(header->keyring_id));
	skv_random(header->salt, sizeof(header->salt));
	skv_seal(sealing_key(header, passphrase), skv_bytes(header, sizeof(*header)),
			 skv_bytes(held->keys, held->count * sizeof(SkvHeldKey)), sealed.sealed);

	if (pg_b64_encode((const void *) &sealed, (int) (sizeof(*header) + sealed_size(header)), digits,
					  MAX_DIGITS) < 0)
		elog(ERROR, "could not encode the key");
	return psprintf(PREFIX "%s", digits);
}

bool
skv_export_parse(const char *text, SkvExport *parsed)
{
	const SkvExportHeader *header = &parsed->header;
	char packed[sizeof(PREFIX) + MAX_DIGITS] = {0};
	const char *digits = packed + strlen(PREFIX);
	size_t len = 0;
	int size;

	for (; *text != '\0'; text++)
	{
		if (strchr(" \t\r\n", *text) != NULL)
			continue;
		if (len == sizeof(packed) - 1)
			return false;
		packed[len++] = *text;
	}
	if (strncmp(packed, PREFIX, strlen(PREFIX)) != 0)
		return false;

	memset(parsed, 0, sizeof(*parsed));
	size = pg_b64_decode(digits, (int) strlen(digits), (void *) parsed, sizeof(*parsed));
	return size > 0 && header->version == EXPORT_VERSION && header->count >= 1 &&
		   header->count <= SKV_MAX_HELD_KEYS &&
		   (size_t) size == sizeof(*header) + sealed_size(header) &&
		   skv_scrypt_cost_is_valid(header->cost);
}

bool
skv_export_open(const SkvExport *parsed, SkvBytes passphrase, SkvHeldKeys *held)
{
	const SkvExportHeader *header = &parsed->header;

	held->count = header->count;
	return skv_open(sealing_key(header, passphrase), skv_bytes(header, sizeof(*header)),
					skv_bytes(parsed->sealed, sealed_size(header)), (uint8 *) held->keys);
}
