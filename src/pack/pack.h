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

/* How to reach a column's fields. */
typedef enum SkvColumnAccess
{
	SKV_COLUMN_UNLOCATED, /* not yet: look in the directory */
	SKV_COLUMN_ENCODED,	  /* not yet: decode the `width` bytes at `start` */
	SKV_COLUMN_PIECEMEAL, /* as one of the last two, but the fields from `start` on are in a cache
						   */
	SKV_COLUMN_NULL,	  /* all are NULL */
	SKV_COLUMN_FIXED,	  /* each has `width` bytes, one after another in `data` */
	SKV_COLUMN_SPANS	  /* `spans` says where in `data` each lies */
} SkvColumnAccess;

#define SKV_SPAN_NULL PG_UINT32_MAX

typedef struct SkvSpan
{
	uint32 offset; /* or SKV_SPAN_NULL */
	uint32 len;
} SkvSpan;

typedef struct SkvColumn
{
	SkvColumnAccess access;
	uint32 width;
	union
	{
		const uint8 *data;
		struct
		{
			uint32 section;
			uint32 offset;
		} start;
	};
	SkvSpan *spans;
} SkvColumn;

struct SkvPack;

/* A place where decompressed sections may be found, and from which they may vanish at any time. */
typedef struct SkvSectionCache
{
	/* Copies a piece of a section; false if that is not there. */
	bool (*find)(const struct SkvPack *pack, uint32 section, SkvSpan piece, uint8 *out);

	/* Hears of a whole one that was not. */
	void (*offer)(const struct SkvPack *pack, uint32 section, SkvBytes plain);
} SkvSectionCache;

/*
 * An opened pack.  It decompresses a column when that is first read, so reading
 * may allocate and raise errors.  The members are here for the inline functions.
 */
typedef struct SkvPack
{
	int count;
	int ncolumns;
	int nsections;
	uint32 raw_size;
	SkvBytes encoded;
	struct SkvSection *sections;
	MemoryContext context;
	struct SkvPackMemory *memory;

	/* For whoever opened the pack to set, if it may be in a cache. */
	const SkvSectionCache *cache;
	const void *owner;
	int item;

	/* The first column that has not been located, its entry in the directory, and what follows. */
	int located;
	const uint8 *next_entry;
	uint32 next_offset;
	uint32 next_section;

	uint32 hints_era;						  /* set with them */
	bool *hints;							  /* by row, for the reader's own use; or NULL */
	SkvColumn columns[FLEXIBLE_ARRAY_MEMBER]; /* and after them, the entries' field counts */
} SkvPack;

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

/* The same with zstd, as small as it can be made in reasonable time. */
extern size_t skv_pack_encode_hard(const SkvEntry *entries, int count, uint8 *out, size_t capacity);

/* Opens a pack, which keeps its own copy of the bytes.  Padding after it is ignored. */
extern SkvPack *skv_pack_open(MemoryContext context, SkvBytes encoded);

/* Frees a pack and the fields read from it. */
extern void skv_pack_free(SkvPack *pack);

/* Memory that is freed with the pack, aligned for a pointer. */
extern void *skv_pack_alloc(SkvPack *pack, size_t size);

/* The codec that the writer asked for, even if it gained nothing. */
extern SkvCodec skv_pack_codec(const SkvPack *pack);

/* About the memory that the pack takes once every column has been read.  It never changes. */
extern size_t skv_pack_footprint(const SkvPack *pack);

/* The number of fields of one entry. */
extern int skv_ref_nfields(SkvRef ref);

/* Reads a field of a column that is not ready; the slow path of skv_ref_field(). */
extern SkvField skv_pack_read_field(SkvRef ref, int number);

/* The number of entries. */
static inline int
skv_pack_count(const SkvPack *pack)
{
	return pack->count;
}

/* The size without padding. */
static inline size_t
skv_pack_encoded_size(const SkvPack *pack)
{
	return pack->encoded.len;
}

/* The sum of its entries' raw sizes, known without decompressing. */
static inline size_t
skv_pack_raw_size(const SkvPack *pack)
{
	return pack->raw_size;
}

/* A field of a column that has been decoded. */
static inline SkvField
skv_ready_field(const SkvColumn *column, int row)
{
	if (column->access == SKV_COLUMN_FIXED)
		return skv_bytes(column->data + (size_t) row * column->width, column->width);
	if (column->access == SKV_COLUMN_NULL || column->spans[row].offset == SKV_SPAN_NULL)
		return skv_bytes(NULL, 0);
	return skv_bytes(column->data + column->spans[row].offset, column->spans[row].len);
}

/* An entry's field in a column that the pack is known to have. */
static inline SkvField
skv_column_field(SkvRef ref, int number)
{
	const SkvColumn *column = &ref.pack->columns[number];

	Assert(ref.row >= 0 && ref.row < ref.pack->count);
	return likely(column->access >= SKV_COLUMN_NULL) ? skv_ready_field(column, ref.row)
													 : skv_pack_read_field(ref, number);
}

/* One field, valid while the pack is open; NULL past the entry's last field. */
static inline SkvField
skv_ref_field(SkvRef ref, int field)
{
	return likely(field < ref.pack->ncolumns) ? skv_column_field(ref, field) : skv_bytes(NULL, 0);
}

/* The first `count` fields. */
static inline void
skv_ref_fields(SkvRef ref, int count, SkvField *fields)
{
	for (int i = 0; i < count; i++)
		fields[i] = skv_ref_field(ref, i);
}

#endif
