/*
 * export.h
 *		The keys that a store holds, and their form as text sealed by a passphrase.
 */
#ifndef SKV_KEYSTORE_EXPORT_H
#define SKV_KEYSTORE_EXPORT_H

#include "crypto/aead.h"
#include "keystore/entry_format.h"

/* A store holds one key for each ratchet that is still needed: more than one during a rotation. */
#define SKV_MAX_HELD_KEYS 8

typedef struct SkvHeldKey
{
	uint64 generation;
	SkvKey key;
} SkvHeldKey;

typedef struct SkvHeldKeys
{
	int count;
	SkvHeldKey keys[SKV_MAX_HELD_KEYS]; /* oldest first */
} SkvHeldKeys;

/* What is public in an export.  It is followed by the sealed array of SkvHeldKey. */
typedef struct SkvExportHeader
{
	uint8 version;
	SkvScryptCost cost;
	uint8 count;
	uint8 zeros[3];
	uint8 keyring_id[SKV_ENTRY_KEYRING_ID_SIZE];
	uint8 salt[16];
} SkvExportHeader;

StaticAssertDecl(sizeof(SkvHeldKey) == 40, "stored size");
StaticAssertDecl(sizeof(SkvExportHeader) == 40, "stored size");

typedef struct SkvExport
{
	SkvExportHeader header;
	uint8 sealed[SKV_MAX_HELD_KEYS * sizeof(SkvHeldKey) + SKV_SEAL_OVERHEAD];
} SkvExport;

/* One line of text. */
extern char *skv_export_seal(const uint8 *keyring_id, const SkvHeldKeys *held, SkvBytes passphrase);

/* Decodes that text, in which white space is ignored; false if it is no export. */
extern bool skv_export_parse(const char *text, SkvExport *parsed);

/* False if the passphrase is wrong or the text was changed. */
extern bool skv_export_open(const SkvExport *parsed, SkvBytes passphrase, SkvHeldKeys *held);

#endif
