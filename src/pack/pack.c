/*
 * pack.c
 *		Opening packs, in the format that encode.c describes.
 *
 * An opened pack is one allocation: the struct, its columns, its sections, and
 * a copy of its bytes.  Opening reads only the header.  The first field asked
 * for expands the first section and reads the directory; a column is decoded,
 * and its own section expanded, when one of its fields is asked for.  An error
 * on the way leaves the column unread.
 *
 * Where a cache has a large section, a reader of one row or of a few columns
 * copies only those pieces of it.  One that wants more soon gets the whole.
 */
#include "postgres.h"

#include "pack/column_read.h"
#include "pack/compress.h"
#include "pack/format.h"

/* A smaller section is copied whole from a cache, and so is one that has given this many pieces. */
#define LEAST_IN_PIECES 2048
#define MOST_PIECES 3

/* The first columns, which hold the key, are copied with the directory. */
#define KEY_COLUMNS_SIZE 128

typedef struct SkvSection
{
	uint32 offset; /* in the pack's bytes */
	uint32 stored_size;
	uint32 size;
	int pieces;
	SkvBytes known; /* as much of its start as is at hand, decompressed */
} SkvSection;

/* Copies the pack's bytes.  The columns and sections are left for the caller to fill in. */
static inline SkvPack *
new_pack(MemoryContext context, SkvBytes encoded, int ncolumns, int nsections)
{
	size_t sections_at = offsetof(SkvPack, columns) + (ncolumns + 1) * sizeof(SkvColumn);
	size_t bytes_at = sections_at + nsections * sizeof(SkvSection);
	SkvPack *pack = MemoryContextAlloc(context, bytes_at + encoded.len);

	pack->ncolumns = ncolumns;
	pack->nsections = nsections;
	pack->sections = (SkvSection *) ((char *) pack + sections_at);
	pack->encoded =
		skv_bytes(memcpy((char *) pack + bytes_at, encoded.data, encoded.len), encoded.len);
	pack->context = context;
	pack->memory = NULL;
	pack->cache = NULL;
	pack->hints = NULL;
	return pack;
}

static SkvPack *
open_by_row(MemoryContext context, const uint8 *start, SkvReader reader)
{
	int nfields = (int) skv_take_varint(&reader, SKV_MAX_FIELDS);
	SkvReader lengths = reader;
	size_t total = 0;
	size_t offset;
	SkvPack *pack;

	for (int i = 0; i < nfields; i++)
	{
		size_t code = skv_take_varint(&reader, (uint64) SKV_MAX_PACK_RAW);

		total += code - (code > 0);
	}
	offset = skv_take_bytes(&reader, total) - start;

	pack = new_pack(context, skv_bytes(start, offset + total), nfields, 0);
	pack->count = 1;
	pack->raw_size = (uint32) pack->encoded.len;
	for (int i = 0; i < nfields; i++)
	{
		uint32 code = (uint32) skv_take_varint(&lengths, (uint64) SKV_MAX_PACK_RAW);
		SkvColumn *column = &pack->columns[i];

		column->access = code > 0 ? SKV_COLUMN_FIXED : SKV_COLUMN_NULL;
		column->data = pack->encoded.data + offset;
		column->width = code - (code > 0);
		offset += column->width;
	}
	pack->columns[nfields].access = SKV_COLUMN_NULL;
	return pack;
}

static SkvPack *
open_by_column(MemoryContext context, const uint8 *start, SkvReader reader)
{
	int count = (int) skv_take_varint(&reader, SKV_MAX_PACK_ENTRIES);
	uint32 raw_size = (uint32) skv_take_varint(&reader, (uint64) SKV_MAX_PACK_RAW);
	int ncolumns = (int) skv_take_varint(&reader, SKV_MAX_FIELDS);
	int nsections = (int) skv_take_varint(&reader, SKV_MAX_SECTIONS);
	SkvSection sections[SKV_MAX_SECTIONS];
	SkvPack *pack;

	if (nsections == 0)
		skv_pack_damaged("It has no sections.");
	for (int i = 0; i < nsections; i++)
	{
		sections[i].size = (uint32) skv_take_varint(&reader, (uint64) SKV_MAX_SECTION_SIZE);
		sections[i].stored_size = (uint32) skv_take_varint(&reader, sections[i].size);
		sections[i].pieces = 0;
		sections[i].known = skv_bytes(NULL, 0);
	}
	for (int i = 0; i < nsections; i++)
		sections[i].offset = (uint32) (skv_take_bytes(&reader, sections[i].stored_size) - start);

	pack = new_pack(context, skv_bytes(start, reader.next - start), ncolumns, nsections);
	pack->count = count;
	pack->raw_size = raw_size;
	memcpy(pack->sections, sections, nsections * sizeof(SkvSection));
	pack->next_entry = NULL;
	StaticAssertStmt(SKV_COLUMN_UNLOCATED == 0, "zeros say so");
	memset(pack->columns, 0, (ncolumns + 1) * sizeof(SkvColumn));
	return pack;
}

SkvPack *
skv_pack_open(MemoryContext context, SkvBytes encoded)
{
	SkvReader reader = {encoded.data, encoded.data + encoded.len};
	uint8 first = *skv_take_bytes(&reader, 1);

	if ((first & ~(SKV_PACK_BY_COLUMN | SKV_PACK_CODEC_MASK)) != SKV_PACK_VERSION)
		skv_pack_damaged("Its version is unknown.");
	if (first & SKV_PACK_BY_COLUMN)
		return open_by_column(context, encoded.data, reader);
	return open_by_row(context, encoded.data, reader);
}

static void
expand_section(SkvPack *pack, uint32 number)
{
	SkvSection *section = &pack->sections[number];
	SkvBytes stored = skv_bytes(pack->encoded.data + section->offset, section->stored_size);
	const SkvSectionCache *cache = pack->cache;
	uint8 *plain;

	if (section->stored_size == section->size)
	{
		section->known = stored;
		return;
	}
	plain = skv_pack_alloc(pack, section->size);
	if (cache == NULL || !cache->find(pack, number, (SkvSpan){0, section->size}, plain))
	{
		if (!skv_decompress(skv_pack_codec(pack), stored, plain, section->size))
			skv_pack_damaged("A section does not decompress.");
		if (cache != NULL)
			cache->offer(pack, number, skv_bytes(plain, section->size));
	}
	section->known = skv_bytes(plain, section->size);
}

static inline bool
is_whole(const SkvSection *section)
{
	return section->known.data != NULL && section->known.len == section->size;
}

/* Some bytes within a section, which stay for as long as the pack. */
static SkvBytes
piece_of(SkvPack *pack, uint32 number, SkvSpan piece)
{
	SkvSection *section = &pack->sections[number];

	if (section->known.data != NULL && piece.offset + piece.len <= section->known.len)
		return skv_bytes(section->known.data + piece.offset, piece.len);
	if (pack->cache != NULL && section->size >= LEAST_IN_PIECES &&
		section->stored_size < section->size && piece.len <= section->size / 4 &&
		section->pieces++ < MOST_PIECES)
	{
		uint8 *copy = skv_pack_alloc(pack, piece.len);

		if (pack->cache->find(pack, number, piece, copy))
		{
			if (piece.offset == 0)
				section->known = skv_bytes(copy, piece.len);
			return skv_bytes(copy, piece.len);
		}
	}
	expand_section(pack, number);
	return skv_bytes(section->known.data + piece.offset, piece.len);
}

/* Sums the next eight entries of a directory at once, if each is a size that takes one byte. */
static inline bool
take_eight_sizes(SkvReader *reader, size_t *total)
{
	const uint64 ones = UINT64CONST(0x0101010101010101);
	const uint64 even = UINT64CONST(0x00FF00FF00FF00FF);
	uint64 bytes;

	if (reader->end - reader->next < (ptrdiff_t) sizeof(bytes))
		return false;
	memcpy(&bytes, reader->next, sizeof(bytes));

	/* A byte that equals SKV_OWN_SECTION borrows, and so gets its high bit too. */
	if (((bytes | ((bytes ^ (ones * SKV_OWN_SECTION)) - ones)) & (ones << 7)) != 0)
		return false;
	*total += (((bytes & even) + ((bytes >> 8) & even)) * UINT64CONST(0x0001000100010001)) >> 48;
	reader->next += sizeof(bytes);
	return true;
}

/* Checks the directory as a whole, so that its entries can be trusted one by one. */
static void
check_directory(SkvPack *pack)
{
	uint32 size = pack->sections[0].size;

	/* An entry takes a further byte only for a column that has 128 bytes for each. */
	uint32 most = pack->ncolumns + 1 + size / 128;
	SkvBytes start = piece_of(pack, 0, (SkvSpan){0, Min(most + KEY_COLUMNS_SIZE, size)});
	SkvReader reader = {start.data, start.data + pack->sections[0].known.len};
	size_t total = 0;
	int nown = 0;

	for (int left = pack->ncolumns + 1; left > 0; left--)
	{
		uint64 entry;

		while (left > 8 && take_eight_sizes(&reader, &total))
			left -= 8;
		entry = skv_take_varint(&reader, size);
		nown += entry == SKV_OWN_SECTION;
		total += entry;
	}
	total -= (size_t) nown * SKV_OWN_SECTION;
	if (1 + nown != pack->nsections || total != size - (size_t) (reader.next - start.data))
		skv_pack_damaged("Its directory does not match its sections.");

	pack->located = 0;
	pack->next_entry = start.data;
	pack->next_offset = (uint32) (reader.next - start.data);
	pack->next_section = 1;
}

/* Locates the columns up to one. */
static void
locate_column(SkvPack *pack, int number)
{
	if (pack->next_entry == NULL)
		check_directory(pack);
	for (; pack->located <= number; pack->located++)
	{
		SkvColumn *column = &pack->columns[pack->located];
		uint32 entry = (uint32) skv_next_varint(&pack->next_entry);

		column->access = entry == 0 ? SKV_COLUMN_NULL : SKV_COLUMN_ENCODED;
		if (entry == SKV_OWN_SECTION)
		{
			column->start.section = pack->next_section++;
			column->width = pack->sections[column->start.section].size;
			continue;
		}
		column->start.offset = pack->next_offset;
		column->width = entry;
		pack->next_offset += entry;
	}
}

/* Decodes only what leads to the fields of a wide column, if a cache has the rest. */
static bool
decode_preamble(SkvPack *pack, SkvColumn *column)
{
	uint32 number = column->start.section;
	uint32 offset;
	SkvBytes start;

	if (number == 0 || pack->cache == NULL)
		return false;
	start = piece_of(pack, number,
					 (SkvSpan){0, (uint32) Min(skv_column_preamble(pack), column->width)});
	if (is_whole(&pack->sections[number]) ||
		!skv_column_read_preamble(pack, start, column->width, column))
		return false;
	offset = (uint32) (column->data - start.data);
	column->access = SKV_COLUMN_PIECEMEAL;
	column->start.section = number;
	column->start.offset = offset;
	return true;
}

static SkvField
read_piecemeal(SkvRef ref, SkvColumn *column)
{
	const SkvSection *section = &ref.pack->sections[column->start.section];
	SkvSpan span = column->spans != NULL ? column->spans[ref.row]
										 : (SkvSpan){ref.row * column->width, column->width};
	SkvField field;

	if (span.offset == SKV_SPAN_NULL)
		return skv_bytes(NULL, 0);
	span.offset += column->start.offset;
	field = piece_of(ref.pack, column->start.section, span);
	if (is_whole(section))
	{
		column->access = column->spans != NULL ? SKV_COLUMN_SPANS : SKV_COLUMN_FIXED;
		column->data = section->known.data + column->start.offset;
	}
	return field;
}

SkvField
skv_pack_read_field(SkvRef ref, int number)
{
	SkvPack *pack = ref.pack;
	SkvColumn *column = &pack->columns[number];

	if (column->access == SKV_COLUMN_UNLOCATED)
		locate_column(pack, number);
	if (column->access == SKV_COLUMN_ENCODED && !decode_preamble(pack, column))
		*column = skv_column_read(pack, piece_of(pack, column->start.section,
												 (SkvSpan){column->start.offset, column->width}));
	return column->access == SKV_COLUMN_PIECEMEAL ? read_piecemeal(ref, column)
												  : skv_ready_field(column, ref.row);
}

SkvCodec
skv_pack_codec(const SkvPack *pack)
{
	return pack->encoded.data[0] & SKV_PACK_CODEC_MASK;
}

size_t
skv_pack_footprint(const SkvPack *pack)
{
	size_t size = pack->encoded.data + pack->encoded.len - (const uint8 *) pack;

	for (int i = 0; i < pack->nsections; i++)
	{
		if (pack->sections[i].stored_size < pack->sections[i].size)
			size += pack->sections[i].size;
	}
	if (pack->nsections > 0)
		size += pack->ncolumns * (pack->count * sizeof(SkvSpan) + 2 * sizeof(SkvPackMemory));
	return size;
}

int
skv_ref_nfields(SkvRef ref)
{
	SkvField count = skv_column_field(ref, ref.pack->ncolumns);

	if (count.data == NULL)
		return ref.pack->ncolumns;
	if (count.len != 2 || (count.data[0] | count.data[1] << 8) > ref.pack->ncolumns)
		skv_pack_damaged("An entry has more fields than there are columns.");
	return count.data[0] | count.data[1] << 8;
}
