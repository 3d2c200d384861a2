/*
 * encode.c
 *		Writing packs.
 *
 * A varint is an unsigned number in groups of 7 bits, lowest first; the high
 * bit of a byte says that another follows.  A signed varint is first mapped by
 * zigzag: 0, -1, 1, -2 ... to 0, 1, 2, 3 ...
 *
 * A pack starts with one byte: 0x10 (version 1), plus 0x04 if it goes by
 * column, plus the codec (0 none, 1 zstd, 2 zlib, 3 lz4).  Whatever follows
 * the pack's end is padding.
 *
 * By row, it holds one entry and is never compressed:
 *
 *	varint		the number of fields
 *	varints		for each field, its length + 1, or 0 for NULL
 *	bytes		the fields
 *
 * By column:
 *
 *	varint		the number of entries
 *	varint		their raw size: the sum of what each would take by row
 *	varint		the number of columns: the most fields that any entry has
 *	varint		the number of sections, 1 to 8
 *	varints		for each section, its size and then its stored size
 *	bytes		the sections
 *
 * A section whose two sizes are equal is stored as it is.  Any other is one
 * zstd frame, raw deflate stream or lz4 block.  Each section but the first is
 * one wide column, in the order of the columns.  The first is:
 *
 *	varints		the directory: for each column and then for the field counts, its
 *				size; 0 if all its fields are NULL; 1 if it has its own section
 *	bytes		the remaining columns, in the same order
 *
 * A field that an entry lacks is stored as NULL.  The field counts are one more
 * column, of 2-byte little-endian integers, or all NULL if the counts are
 * equal.  A column is:
 *
 *	byte		its form, plus 0x80 if there is a null map
 *	bytes		the null map: bit r % 8 of byte r / 8 is set if entry r has NULL
 *	bytes		the n fields that are not NULL, in that form
 *
 * Form 0, plain, is the only one used with codec none:
 *
 *	varint		the length of every field + 1, or 0 if lengths differ
 *	varints		only if they differ: the n lengths
 *	bytes		the fields
 *
 * Form 1, repeats:
 *
 *	n bytes		0: the same as the field before; 1: the next new value;
 *				c >= 2: new value number c - 2 again, counting from 0
 *	bytes		the new values, in form 0
 *
 * In the other forms each field is the low `width` bytes, little-endian, of an
 * integer x[i] that is computed modulo 2^64.  Form 2, steps:
 *
 *	byte		width, 1 to 8
 *	varint		base, signed
 *	varint		step, signed:  x[i] = base + i * step
 *
 * Form 3, offsets, and form 4, deltas:
 *
 *	byte		width, 1 to 8
 *	varint		base, signed
 *	varint		scale
 *	byte		the number of planes, 0 to 8
 *	n bytes		for each plane p: byte p, counting from the lowest, of each u[i]
 *
 * For offsets x[i] = base + scale * u[i].  For deltas x[i] = x[i - 1] + scale *
 * unzigzag(u[i]), where x[-1] is base.
 *
 * In forms 2 to 4 a width of 16 + d, with d at most 9, marks decimals.  Each
 * field is then the 8 bytes, little-endian, of an IEEE 754 double: x[i], taken
 * as signed and converted to a double, divided by 10^d, rounding to nearest.
 */
#include "postgres.h"

#include "pack/column_write.h"
#include "pack/compress.h"
#include "pack/format.h"

/* A smaller entry is not worth trying to compress alone. */
#define MIN_COMPRESSIBLE_ENTRY 128

/* A column is wide if it is larger than this, and than its share among the most sections. */
#define MIN_WIDE_COLUMN 1024

#define MAX_HEADER_SIZE (1 + (4 + 2 * SKV_MAX_SECTIONS) * SKV_MAX_VARINT_SIZE)

/* A pack by column in the making. */
typedef struct Draft
{
	const SkvEntry *entries;
	int count;
	SkvCodec codec;
	bool hard; /* spend time on a smaller size */
	size_t raw_size;
	int ncolumns;
	bool ragged; /* the entries differ in their number of fields */

	SkvBytes *columns; /* ncolumns + 1, in one allocation with their bytes */
	size_t columns_size;

	SkvBytes sections[SKV_MAX_SECTIONS];
	int nsections;
} Draft;

static void
write_by_row(const SkvEntry *entry, SkvCodec codec, uint8 *out)
{
	const SkvField *fields = entry->fields;

	*out++ = SKV_PACK_VERSION | codec;
	out = skv_put_varint(out, entry->nfields);
	for (int i = 0; i < entry->nfields; i++)
		out = skv_put_varint(out, fields[i].data ? fields[i].len + 1 : 0);
	for (int i = 0; i < entry->nfields; i++)
	{
		if (fields[i].data == NULL)
			continue;
		memcpy(out, fields[i].data, fields[i].len);
		out += fields[i].len;
	}
}

/* Measures the entries, and refuses what no reader would accept. */
static void
survey(Draft *draft)
{
	for (int row = 0; row < draft->count; row++)
	{
		const SkvEntry *entry = &draft->entries[row];

		draft->raw_size += skv_entry_size(entry);
		draft->ncolumns = Max(draft->ncolumns, entry->nfields);
		draft->ragged |= entry->nfields != draft->entries[0].nfields;
	}
	if (draft->count > SKV_MAX_PACK_ENTRIES || draft->raw_size > (size_t) SKV_MAX_PACK_RAW ||
		draft->ncolumns > SKV_MAX_FIELDS)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("pack is too large"),
						errdetail("It would have %d entries, %d columns and %zu bytes.",
								  draft->count, draft->ncolumns, draft->raw_size)));
}

static size_t
write_field_counts(const Draft *draft, SkvColumnWriter *writer, uint8 *out)
{
	struct
	{
		SkvField field;
		uint8 bytes[2];
	} *counts = palloc(draft->count * sizeof(*counts));
	SkvEntry *entries = palloc(draft->count * sizeof(SkvEntry));
	size_t size;

	for (int row = 0; row < draft->count; row++)
	{
		counts[row].bytes[0] = (uint8) draft->entries[row].nfields;
		counts[row].bytes[1] = (uint8) (draft->entries[row].nfields >> 8);
		counts[row].field = skv_bytes(counts[row].bytes, 2);
		entries[row] = (SkvEntry){&counts[row].field, 1};
	}
	size = skv_column_write(writer, entries, 0, out);
	pfree(entries);
	pfree(counts);
	return size;
}

static void
write_columns(Draft *draft)
{
	SkvColumnWriter *writer = skv_column_writer(draft->count, draft->codec == SKV_CODEC_NONE);
	int nslots = draft->ncolumns + 1;
	uint8 *next;

	/* The raw size has two bytes for each entry's header, which leaves room for its count. */
	draft->columns =
		palloc(nslots * (sizeof(SkvBytes) + skv_column_overhead(draft->count)) + draft->raw_size);
	next = (uint8 *) (draft->columns + nslots);
	for (int i = 0; i < nslots; i++)
	{
		size_t size = 0;

		if (i < draft->ncolumns)
			size = skv_column_write(writer, draft->entries, i, next);
		else if (draft->ragged)
			size = write_field_counts(draft, writer, next);
		draft->columns[i] = skv_bytes(next, size);
		draft->columns_size += size;
		next += size;
	}
	pfree(writer);
}

static bool
is_wide(const Draft *draft, SkvBytes column)
{
	return draft->codec != SKV_CODEC_NONE && column.len > MIN_WIDE_COLUMN &&
		   column.len > draft->columns_size / SKV_MAX_SECTIONS;
}

/* Gives each wide column a section, and builds the first section in `shared`. */
static void
divide_into_sections(Draft *draft, uint8 *shared)
{
	uint8 *next = shared;

	draft->nsections = 1;
	for (int i = 0; i <= draft->ncolumns; i++)
	{
		SkvBytes column = draft->columns[i];

		next = skv_put_varint(next, is_wide(draft, column) ? SKV_OWN_SECTION : column.len);
	}
	for (int i = 0; i <= draft->ncolumns; i++)
	{
		SkvBytes column = draft->columns[i];

		if (is_wide(draft, column))
			draft->sections[draft->nsections++] = column;
		else
		{
			memcpy(next, column.data, column.len);
			next += column.len;
		}
	}
	draft->sections[0] = skv_bytes(shared, next - shared);
}

/* Compresses the sections into `body`, and writes the pack if it fits. */
static size_t
assemble(const Draft *draft, uint8 *body, uint8 *out, size_t capacity)
{
	uint8 header[MAX_HEADER_SIZE];
	uint8 *next = header;
	size_t header_size;
	size_t body_size = 0;

	*next++ = SKV_PACK_VERSION | SKV_PACK_BY_COLUMN | draft->codec;
	next = skv_put_varint(next, draft->count);
	next = skv_put_varint(next, draft->raw_size);
	next = skv_put_varint(next, draft->ncolumns);
	next = skv_put_varint(next, draft->nsections);
	for (int i = 0; i < draft->nsections; i++)
	{
		size_t stored = draft->hard
							? skv_compress_hard(draft->sections[i], body + body_size)
							: skv_compress(draft->codec, draft->sections[i], body + body_size);

		next = skv_put_varint(next, draft->sections[i].len);
		next = skv_put_varint(next, stored);
		body_size += stored;
	}
	header_size = next - header;
	if (header_size + body_size <= capacity)
	{
		memcpy(out, header, header_size);
		memcpy(out + header_size, body, body_size);
	}
	return header_size + body_size;
}

static size_t
write_by_column(Draft *draft, uint8 *out, size_t capacity)
{
	size_t room;
	uint8 *scratch;
	size_t size;

	write_columns(draft);
	room = (draft->ncolumns + 1) * skv_varint_size(draft->columns_size) + draft->columns_size;
	scratch = palloc(2 * room);
	divide_into_sections(draft, scratch);
	size = assemble(draft, scratch + room, out, capacity);
	pfree(scratch);
	pfree(draft->columns);
	return size;
}

static size_t
encode(Draft *draft, uint8 *out, size_t capacity)
{
	survey(draft);
	if (draft->count != 1)
		return write_by_column(draft, out, capacity);

	if (draft->codec != SKV_CODEC_NONE && draft->raw_size >= MIN_COMPRESSIBLE_ENTRY)
	{
		size_t size = write_by_column(draft, out, capacity);

		if (size < draft->raw_size)
			return size;
	}
	if (draft->raw_size <= capacity)
		write_by_row(draft->entries, draft->codec, out);
	return draft->raw_size;
}

size_t
skv_pack_encode(const SkvEntry *entries, int count, SkvCodec codec, uint8 *out, size_t capacity)
{
	Draft draft = {.entries = entries, .count = count, .codec = codec};

	return encode(&draft, out, capacity);
}

size_t
skv_pack_encode_hard(const SkvEntry *entries, int count, uint8 *out, size_t capacity)
{
	Draft draft = {.entries = entries, .count = count, .codec = SKV_CODEC_ZSTD, .hard = true};

	return encode(&draft, out, capacity);
}
