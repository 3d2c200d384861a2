/*
 * pack.c
 *		Decoding packs.
 *
 * A line is the place and then the fields, each after a tab.  NULL is \N, and a
 * byte that is not printable is \x and two digits.  No line is printed twice.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "expand.h"
#include "objects.h"
#include "pack.h"

#define PACK_VERSION 0x10
#define PACK_BY_COLUMN 0x04
#define PACK_CODEC 0x03

#define MAX_ENTRIES 8192
#define MAX_FIELDS 1700
#define MAX_SECTIONS 8
#define MAX_SECTION_SIZE (1 << 22)

#define COLUMN_HAS_NULLS 0x80
#define KEY_FIELD_COMPRESSED 1

enum
{
	FORM_PLAIN,
	FORM_REPEATS,
	FORM_STEPS,
	FORM_OFFSETS,
	FORM_DELTAS
};

/* The memory of the pack being decoded. */
static List scratch;

static void *
borrow(size_t size)
{
	list_add(&scratch, allocate(size));
	return scratch.items[scratch.count - 1];
}

static void
give_back(void)
{
	while (scratch.count > 0)
		free(scratch.items[--scratch.count]);
}

static uint64_t
take_varint(Reader *reader)
{
	uint64_t value = 0;
	uint64_t byte = 0x80;

	for (int shift = 0; shift < 64 && (byte & 0x80); shift += 7)
	{
		byte = take_integer(reader, 1);
		value |= (byte & 0x7F) << shift;
	}
	return value;
}

static size_t
take_count(Reader *reader, size_t limit)
{
	uint64_t count = take_varint(reader);

	reader->is_short |= count > limit;
	return count > limit ? 0 : count;
}

static uint64_t
unzigzag(uint64_t value)
{
	return (value & 1) ? ~(value >> 1) : value >> 1;
}

/* Types are unknown, so any field that can be a compressed key is shown as one. */
static Bytes
expanded_field(Bytes field)
{
	Reader reader = {field, false};
	size_t size;
	uint8_t *plain;

	if (take_integer(&reader, 1) != KEY_FIELD_COMPRESSED)
		return field;
	size = take_count(&reader, MAX_SECTION_SIZE);
	if (size <= field.len)
		return field;
	plain = borrow(size);
	return expand(CODEC_PGLZ, reader.left, plain, size) ? (Bytes){plain, size} : field;
}

static void
write_field(FILE *line, Bytes field)
{
	(void) fputs(field.data == NULL ? "\t\\N" : "\t", line);
	for (size_t i = 0; field.data != NULL && i < field.len; i++)
	{
		if (field.data[i] >= ' ' && field.data[i] <= '~' && field.data[i] != '\\')
			(void) fputc(field.data[i], line);
		else
			(void) fprintf(line, "\\x%02x", field.data[i]);
	}
}

/* The entry's fields lie `stride` apart. */
static void
print_entry(const char *place, const Bytes *fields, size_t count, size_t stride)
{
	char *text = NULL;
	size_t len = 0;
	FILE *line = open_memstream(&text, &len);

	if (line == NULL)
		fail("out of", "memory");
	objects_note_entry(fields, count, stride);
	(void) fputs(place, line);
	for (size_t i = 0; i < count; i++)
		write_field(line, fields[i * stride].len > 0 ? expanded_field(fields[i * stride])
													 : fields[i * stride]);
	if (fclose(line) != 0 || (is_new('l', (Bytes){(uint8_t *) text, len}) && puts(text) < 0))
		fail("cannot write to", "the output");
	free(text);
}

static bool
print_by_row(const char *place, Reader *reader)
{
	size_t count = take_count(reader, MAX_FIELDS);
	Bytes *fields = borrow(count * sizeof(Bytes));

	for (size_t i = 0; i < count; i++)
		fields[i].len = take_varint(reader);
	for (size_t i = 0; i < count; i++)
		if (fields[i].len > 0)
			fields[i] = take(reader, fields[i].len - 1);
	if (!reader->is_short)
		print_entry(place, fields, count, 1);
	return !reader->is_short;
}

static void
read_plain(Reader *reader, Bytes *values, size_t count)
{
	uint64_t common = take_varint(reader);

	for (size_t i = 0; i < count; i++)
		values[i].len = common > 0 ? common - 1 : take_varint(reader);
	for (size_t i = 0; i < count; i++)
		values[i] = take(reader, values[i].len);
}

static void
read_repeats(Reader *reader, Bytes *values, size_t count)
{
	Bytes codes = take(reader, count);
	Bytes *news = borrow(count * sizeof(Bytes));
	size_t nnews = 0;

	for (size_t i = 0; i < codes.len; i++)
		nnews += codes.data[i] == 1;
	read_plain(reader, news, nnews);

	nnews = 0;
	for (size_t i = 0; i < codes.len; i++)
	{
		size_t code = codes.data[i];

		if (code == 1)
			values[i] = news[nnews++];
		else if (code == 0 && i > 0)
			values[i] = values[i - 1];
		else if (code >= 2 && code - 2 < nnews)
			values[i] = news[code - 2];
		else
			reader->is_short = true;
	}
}

static uint64_t
double_from_decimal(uint64_t digits, size_t places)
{
	double divisor = 1;
	double value;
	uint64_t bits;

	while (places-- > 0)
		divisor *= 10;
	value = (double) (int64_t) digits / divisor;
	memcpy(&bits, &value, sizeof(bits));
	return bits;
}

static void
read_integers(Reader *reader, int form, Bytes *values, size_t count)
{
	size_t code = take_count(reader, 16 + 9);
	size_t width = code < 8 ? code : 8;
	uint64_t base = unzigzag(take_varint(reader));
	uint64_t factor = take_varint(reader);
	size_t nplanes = form == FORM_STEPS ? 0 : take_count(reader, 8);
	Bytes planes = take(reader, nplanes * count);
	uint8_t *out = borrow(count * width);
	uint64_t value = base;

	for (size_t i = 0; i < count && !reader->is_short; i++)
	{
		uint64_t number = 0;

		for (size_t plane = 0; plane < nplanes; plane++)
			number |= (uint64_t) planes.data[plane * count + i] << (8 * plane);
		if (form == FORM_STEPS)
			value = base + i * unzigzag(factor);
		else
			value =
				form == FORM_OFFSETS ? base + factor * number : value + factor * unzigzag(number);
		number = code >= 16 ? double_from_decimal(value, code - 16) : value;
		for (size_t byte = 0; byte < width; byte++)
			out[i * width + byte] = (uint8_t) (number >> (8 * byte));
		values[i] = (Bytes){out + i * width, width};
	}
}

static bool
is_null(Bytes map, size_t entry)
{
	return entry / 8 < map.len && ((map.data[entry / 8] >> (entry % 8)) & 1);
}

static bool
read_column(Bytes stored, Bytes *fields, size_t nentries)
{
	Reader reader = {stored, false};
	int first = (int) take_integer(&reader, 1);
	int form = first & ~COLUMN_HAS_NULLS;
	Bytes nulls = take(&reader, (first & COLUMN_HAS_NULLS) ? (nentries + 7) / 8 : 0);
	Bytes *values = borrow(nentries * sizeof(Bytes));
	size_t count = 0;

	for (size_t i = 0; i < nentries; i++)
		count += !is_null(nulls, i);
	if (form == FORM_PLAIN)
		read_plain(&reader, values, count);
	else if (form == FORM_REPEATS)
		read_repeats(&reader, values, count);
	else
		read_integers(&reader, form, values, count);

	for (size_t i = 0; i < nentries; i++)
		if (!is_null(nulls, i))
			fields[i] = *values++;
	return form <= FORM_DELTAS && !reader.is_short && reader.left.len == 0;
}

static bool
read_sections(Reader *reader, Codec codec, Bytes sections[MAX_SECTIONS])
{
	size_t count = take_count(reader, MAX_SECTIONS);
	size_t sizes[MAX_SECTIONS];

	for (size_t i = 0; i < count; i++)
	{
		sizes[i] = take_count(reader, MAX_SECTION_SIZE);
		sections[i].len = take_count(reader, sizes[i]);
	}
	for (size_t i = 0; i < count && !reader->is_short; i++)
	{
		uint8_t *plain;

		sections[i] = take(reader, sections[i].len);
		if (sections[i].len == sizes[i])
			continue;
		plain = borrow(sizes[i]);
		if (!expand(codec, sections[i], plain, sizes[i]))
			return false;
		sections[i] = (Bytes){plain, sizes[i]};
	}
	return count > 0 && !reader->is_short;
}

/* The column of field counts is not read: a field that an entry lacks is shown as NULL. */
static bool
print_by_column(const char *place, Reader *reader, Codec codec)
{
	size_t nentries = take_count(reader, MAX_ENTRIES);
	Bytes sections[MAX_SECTIONS] = {{NULL, 0}};
	size_t sizes[MAX_FIELDS + 1];
	size_t ncolumns;
	size_t own = 0;
	Reader shared;
	Bytes *fields;

	take_varint(reader);
	ncolumns = take_count(reader, MAX_FIELDS);
	if (!read_sections(reader, codec, sections))
		return false;
	shared = (Reader){sections[0], false};
	for (size_t i = 0; i <= ncolumns; i++)
		sizes[i] = take_count(&shared, MAX_SECTION_SIZE);

	fields = borrow(ncolumns * nentries * sizeof(Bytes));
	for (size_t i = 0; i < ncolumns; i++)
	{
		if (sizes[i] == 0)
			continue;
		if ((sizes[i] == 1 && ++own == MAX_SECTIONS) ||
			!read_column(sizes[i] == 1 ? sections[own] : take(&shared, sizes[i]),
						 fields + i * nentries, nentries))
			return false;
	}
	for (size_t entry = 0; entry < nentries; entry++)
		print_entry(place, fields + entry, ncolumns, nentries);
	return true;
}

bool
pack_may_start_with(uint8_t first)
{
	return (first & ~(PACK_BY_COLUMN | PACK_CODEC)) == PACK_VERSION;
}

bool
pack_is_single(Bytes pack)
{
	Reader reader = {pack, false};
	size_t total = 0;

	if (take_integer(&reader, 1) != PACK_VERSION)
		return false;
	for (size_t count = take_count(&reader, MAX_FIELDS); count > 0; count--)
	{
		size_t code = take_count(&reader, pack.len);

		total += code - (code > 0);
	}
	take(&reader, total);
	return !reader.is_short && is_zero(reader.left);
}

bool
pack_print(const char *place, Bytes pack)
{
	Reader reader = {pack, false};
	uint8_t first = (uint8_t) take_integer(&reader, 1);
	bool sound = pack_may_start_with(first) &&
				 ((first & PACK_BY_COLUMN) ? print_by_column(place, &reader, first & PACK_CODEC)
										   : print_by_row(place, &reader));

	give_back();
	return sound;
}

void
pack_print_raw(const char *place, Bytes bytes)
{
	print_entry(place, &bytes, 1, 1);
	give_back();
}
