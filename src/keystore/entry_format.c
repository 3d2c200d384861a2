/*
 * entry_format.c
 *		Checks on the bytes of a key file.
 *
 * The checksum finds damage before any key is at hand.  The MAC keeps someone
 * who can write to the key directory from choosing where the next key goes.
 */
#include "postgres.h"

#include "crypto/secret.h"
#include "keystore/entry_format.h"

uint64
skv_entry_series(uint64 id, const uint8 *check)
{
	uint64 mask;

	memcpy(&mask, check, sizeof(mask));
	return (id ^ mask) & ~(uint64) (SKV_ENTRY_ATTEMPTS - 1);
}

uint64
skv_entry_id(uint64 series, const uint8 *check, int attempt)
{
	return skv_entry_series(series, check) | (uint64) attempt;
}

static void
compute_mac(const SkvEntryHeader *header, const SkvKey *key, SkvKey *mac)
{
	skv_derive_key(key, "securekv entry", skv_bytes(header, offsetof(SkvEntryHeader, mac)), mac);
}

static void
compute_checksum(const SkvEntryHeader *header, uint8 *checksum)
{
	skv_hash(skv_bytes(header, offsetof(SkvEntryHeader, checksum)), checksum);
}

void
skv_entry_header_finish(SkvEntryHeader *header, const SkvKey *key)
{
	SkvKey mac;

	memcpy(header->magic, SKV_ENTRY_MAGIC, sizeof(header->magic));
	header->version = SKV_ENTRY_VERSION;
	compute_mac(header, key, &mac);
	memcpy(header->mac, mac.bytes, sizeof(header->mac));
	compute_checksum(header, header->checksum);
}

bool
skv_entry_header_is_authentic(const SkvEntryHeader *header, const SkvKey *key)
{
	SkvKey mac;

	compute_mac(header, key, &mac);
	return skv_equal(mac.bytes, header->mac, sizeof(header->mac));
}

static bool
header_is_sound(const SkvEntryHeader *header)
{
	uint8 checksum[SKV_HASH_SIZE];

	compute_checksum(header, checksum);
	return memcmp(checksum, header->checksum, sizeof(checksum)) == 0 &&
		   header->version == SKV_ENTRY_VERSION && header->ratchet >= 1 &&
		   header->ratchet <= header->generation &&
		   header->formula[SKV_FORMULA_MAX_LENGTH] == '\0' &&
		   header->data_directory[SKV_ENTRY_PATH_SIZE - 1] == '\0' &&
		   header->key_directory[SKV_ENTRY_PATH_SIZE - 1] == '\0';
}

static bool
status_is_sound(const SkvEntryStatus *status, int leaf_count)
{
	for (int i = 0; i < leaf_count; i++)
	{
		if (status->shares[i] < SKV_SHARE_STORED || status->shares[i] > SKV_SHARE_GONE)
			return false;
	}
	return status->state >= SKV_ENTRY_IN_USE && status->state <= SKV_ENTRY_RETIRED;
}

SkvEntryForm
skv_entry_file_parse(const SkvEntryFile *file, size_t size, SkvFormula **formula)
{
	const SkvEntryHeader *header = &file->header;
	const char *problem;

	if (size < offsetof(SkvEntryHeader, leaf_count) ||
		memcmp(header->magic, SKV_ENTRY_MAGIC, sizeof(header->magic)) != 0)
		return SKV_ENTRY_DAMAGED;
	if (header->version > SKV_ENTRY_VERSION)
		return SKV_ENTRY_TOO_NEW;
	if (size < SKV_ENTRY_FILE_SIZE(1) || !header_is_sound(header))
		return SKV_ENTRY_DAMAGED;

	*formula = skv_formula_try_parse(header->formula, &problem);
	if (*formula == NULL || (uint32) (*formula)->leaf_count != header->leaf_count ||
		size != SKV_ENTRY_FILE_SIZE(header->leaf_count) ||
		!status_is_sound(&file->status, (*formula)->leaf_count))
		return SKV_ENTRY_DAMAGED;
	return SKV_ENTRY_SOUND;
}
