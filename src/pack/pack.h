/*
 * pack.h
 *		Packs before they are sealed: entries laid out by column and compressed.
 */
#ifndef SKV_PACK_PACK_H
#define SKV_PACK_PACK_H

#include "pack/entry.h"
#include "pack/policy.h"

/* The most entries, and the most raw bytes, that one pack may hold. */
#define SKV_MAX_PACK_ENTRIES 8192
#define SKV_MAX_PACK_RAW (4 * SKV_MAX_PACK_SIZE)

/* An opened pack.  It decompresses a column when that is first read. */
typedef struct SkvPack SkvPack;

/* One entry of an opened pack. */
typedef struct SkvRef
{
	SkvPack *pack;
	int row;
} SkvRef;

/*
 * Encodes entries, and returns the size that they take.  If that exceeds
 * `capacity`, `out` holds nothing of use.  One entry with no codec takes
 * exactly skv_entry_size(), and one entry never takes more.
 */
extern size_t skv_pack_encode(const SkvEntry *entries, int count, SkvCodec codec, uint8 *out,
							  size_t capacity);

/* Opens a pack, which keeps its own copy of the bytes.  Padding after it is ignored. */
extern SkvPack *skv_pack_open(MemoryContext context, SkvBytes encoded);

/* Frees a pack and the fields read from it. */
extern void skv_pack_free(SkvPack *pack);

/* The number of entries. */
extern int skv_pack_count(const SkvPack *pack);

/* The codec that the writer asked for, even if it gained nothing. */
extern SkvCodec skv_pack_codec(const SkvPack *pack);

/* The size without padding. */
extern size_t skv_pack_encoded_size(const SkvPack *pack);

/* The sum of its entries' raw sizes, known without decompressing. */
extern size_t skv_pack_raw_size(const SkvPack *pack);

/* The memory that the pack takes once every column has been read. */
extern size_t skv_pack_footprint(const SkvPack *pack);

/* The number of fields of one entry. */
extern int skv_ref_nfields(SkvRef ref);

/* One field, valid while the pack is open; NULL past the entry's last field. */
extern SkvField skv_ref_field(SkvRef ref, int field);

/* The first `count` fields. */
extern void skv_ref_fields(SkvRef ref, int count, SkvField *fields);

#endif
