/*
 * column_read.c
 *		Turning a stored column into one in which any field is found at once.
 *
 * The forms are described in encode.c.  Values are not copied: only integers
 * are rebuilt, and the rest are reached through spans.
 */
#include "postgres.h"

#include "pack/column_read.h"
#include "pack/format.h"

/* Integers in byte planes. */
typedef struct Planes
{
	const uint8 *bytes;
	size_t count;
	uint64 base;
	uint64 scale;
	bool deltas;
} Planes;

static inline bool
is_null(const uint8 *null_map, int row)
{
	return (null_map[row / 8] >> (row % 8)) & 1;
}

/* Spans for every entry of the pack, though at first only the leading ones are set. */
static SkvSpan *
new_spans(SkvPack *pack)
{
	return skv_pack_alloc(pack, pack->count * sizeof(SkvSpan));
}

static inline SkvSpan
span_of(const SkvColumn *column, int i)
{
	return column->spans ? column->spans[i] : (SkvSpan){i * column->width, column->width};
}

/* The values end their column, of which the reader lacks the last `absent` bytes. */
static SkvColumn
read_values(SkvPack *pack, SkvReader *reader, int n, size_t absent)
{
	SkvColumn column = {.access = SKV_COLUMN_FIXED};
	uint32 common = (uint32) skv_take_varint(reader, (uint64) SKV_MAX_PACK_RAW);
	size_t total = 0;

	if (common > 0)
	{
		column.width = common - 1;
		total = (size_t) n * column.width;
	}
	else
	{
		column.access = SKV_COLUMN_SPANS;
		column.spans = new_spans(pack);
		for (int i = 0; i < n; i++)
		{
			uint32 len = (uint32) skv_take_varint(reader, (uint64) SKV_MAX_PACK_RAW);

			column.spans[i] = (SkvSpan){(uint32) total, len};
			total += len;
		}
	}
	if (total < absent)
		skv_pack_damaged("A column is longer than its fields.");
	column.data = skv_take_bytes(reader, total - absent);
	return column;
}

static SkvColumn
read_repeats(SkvPack *pack, SkvReader *reader, int n, size_t absent)
{
	const uint8 *codes = skv_take_bytes(reader, n);
	SkvSpan *spans = new_spans(pack);
	SkvColumn news;
	int nnews = 0;
	int current = -1;

	for (int i = 0; i < n; i++)
		nnews += codes[i] == SKV_REPEAT_NEW;
	news = read_values(pack, reader, nnews, absent);

	nnews = 0;
	for (int i = 0; i < n; i++)
	{
		/* Codes are hard to predict, so these are written to need no branch. */
		current = codes[i] == SKV_REPEAT_NEW ? nnews : current;
		current = codes[i] >= SKV_REPEAT_FIRST ? codes[i] - SKV_REPEAT_FIRST : current;
		nnews += codes[i] == SKV_REPEAT_NEW;
		if (unlikely(current < 0 || current >= nnews))
			skv_pack_damaged("A field repeats a value that has not occurred.");
		spans[i] = span_of(&news, current);
	}
	return (SkvColumn){.access = SKV_COLUMN_SPANS, .data = news.data, .spans = spans};
}

/* Writes all eight bytes; the next integer overwrites those beyond the column's width. */
static inline void
store_integer(uint8 *out, uint64 value)
{
	value = skv_little_endian(value);
	memcpy(out, &value, sizeof(value));
}

static pg_attribute_always_inline void
join_planes(Planes planes, int nplanes, uint8 *out, size_t width)
{
	uint64 value = planes.base;

	for (size_t i = 0; i < planes.count; i++)
	{
		uint64 number = 0;

		for (int plane = 0; plane < nplanes; plane++)
			number |= (uint64) planes.bytes[plane * planes.count + i] << (8 * plane);
		if (planes.deltas)
			value += planes.scale * skv_unzigzag(number);
		else
			value = planes.base + planes.scale * number;
		store_integer(out + i * width, value);
	}
}

static void
restore_doubles(uint8 *out, size_t count, int places)
{
	for (size_t i = 0; i < count; i++)
	{
		uint64 digits;

		memcpy(&digits, out + i * sizeof(digits), sizeof(digits));
		store_integer(out + i * sizeof(digits),
					  skv_decimal_to_bits(skv_little_endian(digits), places));
	}
}

static SkvColumn
read_numbers(SkvPack *pack, SkvReader *reader, int n, SkvColumnForm form)
{
	size_t code = *skv_take_bytes(reader, 1);
	bool decimal = code >= SKV_WIDTH_DECIMAL && code <= SKV_WIDTH_DECIMAL + SKV_MAX_DECIMAL_PLACES;
	size_t width = decimal ? sizeof(double) : code;
	uint64 base = skv_unzigzag(skv_take_varint(reader, PG_UINT64_MAX));
	uint64 factor = skv_take_varint(reader, PG_UINT64_MAX);
	uint8 *out;

	if (width < 1 || width > sizeof(uint64))
		skv_pack_damaged("An integer column has an impossible width.");
	out = skv_pack_alloc(pack, n * width + sizeof(uint64));
	if (form == SKV_FORM_STEPS)
	{
		for (int i = 0; i < n; i++)
			store_integer(out + i * width, base + i * skv_unzigzag(factor));
	}
	else
	{
		int nplanes = (int) skv_take_varint(reader, sizeof(uint64));
		Planes planes = {skv_take_bytes(reader, (size_t) nplanes * n), n, base, factor,
						 form == SKV_FORM_DELTAS};

		/* The common cases get loops of their own. */
		if (nplanes == 1)
			join_planes(planes, 1, out, width);
		else if (nplanes == 2)
			join_planes(planes, 2, out, width);
		else if (nplanes == 3)
			join_planes(planes, 3, out, width);
		else
			join_planes(planes, nplanes, out, width);
	}
	if (decimal)
		restore_doubles(out, n, (int) code - SKV_WIDTH_DECIMAL);
	return (SkvColumn){.access = SKV_COLUMN_FIXED, .data = out, .width = (uint32) width};
}

/* Moves the column's n values to their entries' places, last first so that none is overwritten. */
static void
insert_nulls(SkvPack *pack, SkvColumn *column, const uint8 *null_map, int n)
{
	SkvSpan *spans = column->spans ? column->spans : new_spans(pack);

	for (int row = pack->count - 1; row >= 0; row--)
		spans[row] = is_null(null_map, row) ? (SkvSpan){SKV_SPAN_NULL, 0} : span_of(column, --n);
	column->spans = spans;
	column->access = SKV_COLUMN_SPANS;
}

static SkvColumn
read_column(SkvPack *pack, SkvBytes encoded, size_t absent)
{
	SkvReader reader = {encoded.data, encoded.data + encoded.len};
	uint8 first = *skv_take_bytes(&reader, 1);
	SkvColumnForm form = first & ~SKV_FORM_HAS_NULLS;
	const uint8 *null_map = NULL;
	int n = pack->count;
	SkvColumn column;

	if (first & SKV_FORM_HAS_NULLS)
	{
		null_map = skv_take_bytes(&reader, (pack->count + 7) / 8);
		for (int row = 0; row < pack->count; row++)
			n -= is_null(null_map, row);
	}
	switch (form)
	{
		case SKV_FORM_PLAIN:
			column = read_values(pack, &reader, n, absent);
			break;
		case SKV_FORM_REPEATS:
			column = read_repeats(pack, &reader, n, absent);
			break;
		case SKV_FORM_STEPS:
		case SKV_FORM_OFFSETS:
		case SKV_FORM_DELTAS:
			column = read_numbers(pack, &reader, n, form);
			break;
		default:
			skv_pack_damaged("A column is of no known form.");
	}
	if (reader.next != reader.end)
		skv_pack_damaged("A column is longer than its fields.");
	if (null_map)
		insert_nulls(pack, &column, null_map, n);
	return column;
}

SkvColumn
skv_column_read(SkvPack *pack, SkvBytes encoded)
{
	return read_column(pack, encoded, 0);
}

/* The form, the common length, and for each entry a bit of the null map, a code and a length. */
size_t
skv_column_preamble(const SkvPack *pack)
{
	StaticAssertStmt(SKV_MAX_PACK_RAW < 1 << 21, "a length takes at most three bytes");
	return 1 + 3 + (pack->count + 7) / 8 + (size_t) pack->count * (1 + 3);
}

bool
skv_column_read_preamble(SkvPack *pack, SkvBytes start, size_t size, SkvColumn *column)
{
	SkvColumnForm form = start.data[0] & ~SKV_FORM_HAS_NULLS;

	if (form != SKV_FORM_PLAIN && form != SKV_FORM_REPEATS)
		return false;
	*column = read_column(pack, start, size - start.len);
	return true;
}
