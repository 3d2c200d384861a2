/*
 * share_record.h
 *		A share as file:DIR and pkcs11: keep it.  doc/format.md describes it too.
 */
#ifndef SKV_KEYSTORE_SHARE_RECORD_H
#define SKV_KEYSTORE_SHARE_RECORD_H

#include "crypto/bytes.h"

#define SKV_SHARE_MAGIC "SKVSHARE"
#define SKV_SHARE_VERSION 1

typedef struct SkvShareRecord
{
	char magic[8];
	uint32 version;
	uint32 generation; /* 0 from version 0.1.0 */
	SkvKey share;
} SkvShareRecord;

StaticAssertDecl(sizeof(SkvShareRecord) == 48, "stored size");

static inline void
skv_share_record_fill(SkvShareRecord *record, uint64 generation, const SkvKey *share)
{
	memcpy(record->magic, SKV_SHARE_MAGIC, sizeof(record->magic));
	record->version = SKV_SHARE_VERSION;
	record->generation = (uint32) generation;
	record->share = *share;
}

/* `size` is that of what the store had. */
static inline bool
skv_share_record_is_sound(const SkvShareRecord *record, size_t size)
{
	return size == sizeof(*record) &&
		   memcmp(record->magic, SKV_SHARE_MAGIC, sizeof(record->magic)) == 0 &&
		   record->version == SKV_SHARE_VERSION;
}

#endif
