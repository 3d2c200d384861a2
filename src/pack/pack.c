/*
 * pack.c
 *		Opening packs, in the format that encode.c describes.
 *
 * An opened pack is one allocation: the struct, its columns, its sections, and
 * a copy of its bytes.  Opening reads only the header.  The first field asked
 * for expands the first section and reads the directory; a column is decoded,
 * and its own section expanded, when one of its fields is asked for.  An error
 * on the way leaves the column unread.
 */
#include "postgres.h"

#include "pack/column_read.h"
#include "pack/compress.h"
#include "pack/format.h"

typedef struct SkvSection
{
	uint32 offset; /* in the pack's bytes */
	uint32 stored_size;
	uint32 size;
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
	pack->expander.expand = NULL;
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
	}
	for (int i = 0; i < nsections; i++)
		sections[i].offset = (uint32) (skv_take_bytes(&reader, sections[i].stored_size) - start);

	pack = new_pack(context, skv_bytes(start, reader.next - start), ncolumns, nsections);
	pack->count = count;
	pack->raw_size = raw_size;
	memcpy(pack->sections, sections, nsections * sizeof(SkvSection));
	for (int i = 0; i <= ncolumns; i++)
		pack->columns[i].access = SKV_COLUMN_UNLOCATED;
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

static SkvBytes
expand_section(SkvPack *pack, uint32 number)
{
	const SkvSection *section = &pack->sections[number];
	SkvBytes stored = skv_bytes(pack->encoded.data + section->offset, section->stored_size);
	SkvExpansion job = {skv_pack_codec(pack), number, stored, NULL, section->size};

	if (section->stored_size == section->size)
		return stored;
	job.plain = skv_pack_alloc(pack, job.size);
	if (!(pack->expander.expand != NULL ? pack->expander.expand(&pack->expander, &job)
										: skv_decompress(job.codec, stored, job.plain, job.size)))
		skv_pack_damaged("A section does not decompress.");
	return skv_bytes(job.plain, job.size);
}

/* Finds every column.  None is marked as found until the whole directory has been checked. */
static void
read_directory(SkvPack *pack)
{
	SkvBytes shared = expand_section(pack, 0);
	SkvReader reader = {shared.data, shared.data + shared.len};
	size_t total = 0;
	int nsections = 1;

	for (int i = 0; i <= pack->ncolumns; i++)
	{
		uint32 size = (uint32) skv_take_varint(&reader, shared.len);

		pack->columns[i].width = size;
		if (size == SKV_OWN_SECTION)
			nsections++;
		else
			total += size;
	}
	if (nsections != pack->nsections || total != (size_t) (reader.end - reader.next))
		skv_pack_damaged("Its directory does not match its sections.");

	nsections = 1;
	for (int i = 0; i <= pack->ncolumns; i++)
	{
		SkvColumn *column = &pack->columns[i];

		if (column->width == SKV_OWN_SECTION)
		{
			column->access = SKV_COLUMN_IN_SECTION;
			column->width = nsections++;
			continue;
		}
		column->access = column->width == 0 ? SKV_COLUMN_NULL : SKV_COLUMN_ENCODED;
		column->data = skv_take_bytes(&reader, column->width);
	}
}

void
skv_pack_read_column(SkvPack *pack, int number)
{
	SkvColumn *column = &pack->columns[number];

	if (column->access == SKV_COLUMN_UNLOCATED)
		read_directory(pack);
	if (column->access == SKV_COLUMN_IN_SECTION)
		*column = skv_column_read(pack, expand_section(pack, column->width));
	else if (column->access == SKV_COLUMN_ENCODED)
		*column = skv_column_read(pack, skv_bytes(column->data, column->width));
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
