/*
 * column_write.c
 *		Choosing a column's form, and writing it.  The forms are described in encode.c.
 *
 * Types are unknown here, so each form is judged by an estimate, in bits, of
 * what the compressor will make of it.  A wrong guess costs only space.
 */
#include "postgres.h"

#include <math.h>

#include "pack/column_write.h"
#include "pack/format.h"

/* The compressor finds repeats of longer values well enough, and hashing them takes time. */
#define MAX_REPEATED_LENGTH 64

/* A column with hardly a repeat among this many values is not searched further. */
#define REPEAT_TRIAL 64

#define NOT_DECIMAL (-1)

/* A double holds every integer up to here, and more. */
#define MAX_DIGITS 1e15

#define REPEAT_CODES (256 - SKV_REPEAT_FIRST)
#define REPEAT_HASH_BITS 10

struct SkvColumnWriter
{
	int count;
	bool verbatim;

	/* The fields that are not NULL. */
	SkvField *values;
	int nvalues;
	size_t bytes;
	bool one_length;

	/* Those fields as integers, less `base` and divided by `scale`. */
	uint64 *numbers;
	uint64 base;
	uint64 scale;
	int places; /* if they are the digits of doubles; else NOT_DECIMAL */

	/* Those fields as codes for repeats, and the values that are new. */
	uint8 *codes;
	SkvField *news;
	int nnews;
};

typedef struct Choice
{
	SkvColumnForm form;
	size_t bits;
} Choice;

SkvColumnWriter *
skv_column_writer(int count, bool verbatim)
{
	SkvColumnWriter *writer = palloc(MAXALIGN(sizeof(SkvColumnWriter)) +
									 count * (2 * sizeof(SkvField) + sizeof(uint64) + 1));

	writer->count = count;
	writer->verbatim = verbatim;
	writer->numbers = (uint64 *) ((char *) writer + MAXALIGN(sizeof(SkvColumnWriter)));
	writer->values = (SkvField *) (writer->numbers + count);
	writer->news = writer->values + count;
	writer->codes = (uint8 *) (writer->news + count);
	return writer;
}

/* A form byte, a null map and parameters: the rest of any form is no larger than the fields. */
size_t
skv_column_overhead(int count)
{
	return 1 + (count + 7) / 8 + 2 + 3 * SKV_MAX_VARINT_SIZE;
}

static inline int
bit_length(uint64 value)
{
	return value ? pg_leftmost_one_pos64(value) + 1 : 0;
}

/* Reads 1 to 8 bytes as a little-endian integer, and extends its sign. */
static inline uint64
load_integer(const uint8 *data, size_t width)
{
	int spare = 64 - 8 * (int) width;
	uint64 value = 0;

	switch (width)
	{
		case 8:
			memcpy(&value, data, 8);
			return skv_little_endian(value);
		case 4:
			value = data[0] | data[1] << 8 | data[2] << 16 | (uint64) data[3] << 24;
			break;
		default:
			if (width > 4)
				value = data[0] | data[1] << 8 | data[2] << 16 | (uint64) data[3] << 24;
			for (size_t i = width > 4 ? 4 : 0; i < width; i++)
				value |= (uint64) data[i] << (8 * i);
	}
	return (uint64) ((int64) (value << spare) >> spare);
}

/* Collects the fields that are not NULL, and marks the others in the map. */
static void
gather(SkvColumnWriter *writer, const SkvEntry *entries, int field, uint8 *null_map)
{
	SkvField *values = writer->values;
	size_t bytes = 0;
	size_t differences = 0;
	int n = 0;

	memset(null_map, 0, (writer->count + 7) / 8);
	for (int row = 0; row < writer->count; row++)
	{
		if (field >= entries[row].nfields || entries[row].fields[field].data == NULL)
		{
			null_map[row / 8] |= 1 << (row % 8);
			continue;
		}
		values[n] = entries[row].fields[field];
		bytes += values[n].len;
		differences |= values[n].len ^ values[0].len;
		n++;
	}
	writer->nvalues = n;
	writer->bytes = bytes;
	writer->one_length = differences == 0;
}

/* Finds the digits with so many places that give back exactly these bits, if there are any. */
static inline bool
find_digits(uint64 bits, int places, uint64 *digits)
{
	double value;

	/* This rules out NaNs, and small integers, whose arithmetic as doubles would be slow. */
	memcpy(&value, &bits, sizeof(value));
	if (bits != 0 &&
		!(fabs(value) >= 1 / MAX_DIGITS && fabs(value) * skv_power_of_ten(places) <= MAX_DIGITS))
		return false;
	*digits = (uint64) (int64) rint(value * skv_power_of_ten(places));
	return skv_decimal_to_bits(*digits, places) == bits;
}

/*
 * Readings and prices are often doubles with few decimal places, whose bits
 * look random though their digits do not.  If all the numbers are such, this
 * replaces them by their digits and returns the number of places.
 */
static int
convert_decimals(uint64 *numbers, int n)
{
	int places = 0;
	int done = 0;

	while (done < n)
	{
		uint64 digits;

		if (find_digits(numbers[done], places, &digits))
		{
			numbers[done++] = digits;
			continue;
		}
		for (; done > 0; done--)
			numbers[done - 1] = skv_decimal_to_bits(numbers[done - 1], places);
		if (++places > SKV_MAX_DECIMAL_PLACES)
			return NOT_DECIMAL;
	}
	return places;
}

/* Loads the values as integers, and says whether they advance by one fixed step. */
static bool
load_numbers(SkvColumnWriter *writer)
{
	uint64 *numbers = writer->numbers;
	size_t width = writer->values[0].len;
	uint64 irregular = 0;

	for (int i = 0; i < writer->nvalues; i++)
		numbers[i] = load_integer(writer->values[i].data, width);
	writer->places =
		width == sizeof(double) ? convert_decimals(numbers, writer->nvalues) : NOT_DECIMAL;
	for (int i = 2; i < writer->nvalues; i++)
		irregular |= (numbers[i] - numbers[i - 1]) ^ (numbers[1] - numbers[0]);
	return irregular == 0;
}

/* Takes out the least number and the common divisor, such as the million in whole seconds. */
static void
reduce_numbers(SkvColumnWriter *writer)
{
	uint64 *numbers = writer->numbers;
	int n = writer->nvalues;
	int64 least = PG_INT64_MAX;
	uint64 scale = 0;

	for (int i = 0; i < n; i++)
		least = Min(least, (int64) numbers[i]);
	for (int i = 0; i < n; i++)
		numbers[i] -= (uint64) least;
	for (int i = 0; i < n && scale != 1; i++)
	{
		uint64 other = numbers[i];

		if (i > 0 && other == numbers[i - 1])
			continue;
		while (scale != 0)
		{
			uint64 rest = other % scale;

			other = scale;
			scale = rest;
		}
		scale = other;
	}

	/* Dividing is slow, and an index's keys repeat. */
	for (int i = 0; i < n && scale > 1;)
	{
		uint64 whole = numbers[i];
		uint64 share = whole / scale;

		for (; i < n && numbers[i] == whole; i++)
			numbers[i] = share;
	}
	writer->base = (uint64) least;
	writer->scale = scale;
}

static Choice
judge_numbers(const SkvColumnWriter *writer)
{
	const uint64 *numbers = writer->numbers;
	size_t offset_bits = bit_length(numbers[0]);
	size_t delta_bits = offset_bits;
	uint64 all_deltas = 0;

	for (int i = 1; i < writer->nvalues; i++)
	{
		uint64 delta = skv_zigzag(numbers[i] - numbers[i - 1]);

		offset_bits += bit_length(numbers[i]);
		delta_bits += bit_length(delta);
		all_deltas |= delta;
	}
	if (delta_bits < offset_bits && (size_t) bit_length(all_deltas) <= 8 * writer->values[0].len)
		return (Choice){SKV_FORM_DELTAS, delta_bits};
	return (Choice){SKV_FORM_OFFSETS, offset_bits};
}

static inline bool
same_value(SkvField a, SkvField b)
{
	if (a.len != b.len || (a.len > 0 && a.data[0] != b.data[0]))
		return false;
	return a.data == b.data || memcmp(a.data, b.data, a.len) == 0;
}

/* Mixes the length with the first and last eight bytes. */
static inline uint32
hash_value(SkvField value)
{
	const uint64 multiplier = UINT64CONST(0x9E3779B97F4A7C15);
	uint64 hash = value.len;

	if (value.len > 0)
		hash += load_integer(value.data, Min(value.len, 8));
	if (value.len > 8)
		hash = hash * multiplier + load_integer(value.data + value.len - 8, 8);
	return (uint32) (((hash ^ (hash >> 32)) * multiplier) >> (64 - REPEAT_HASH_BITS));
}

/*
 * Codes the values as repeats, until that cannot beat so many bits.  A collision in the hash table
 * merely loses a repeat.
 */
static Choice
judge_repeats(SkvColumnWriter *writer, size_t to_beat)
{
	const Choice useless = {SKV_FORM_REPEATS, SIZE_MAX};
	uint8 seen[1 << REPEAT_HASH_BITS] = {0};
	size_t new_bytes = 0;
	size_t recalled = 0;
	int nnews = 0;

	for (int i = 0; i < writer->nvalues; i++)
	{
		SkvField value = writer->values[i];
		uint8 *slot;

		if (i == REPEAT_TRIAL && nnews > REPEAT_TRIAL - REPEAT_TRIAL / 16)
			return useless;
		if (i > 0 && same_value(value, writer->values[i - 1]))
		{
			writer->codes[i] = SKV_REPEAT_PREVIOUS;
			continue;
		}
		slot = &seen[hash_value(value)];
		if (*slot != 0 && same_value(value, writer->news[*slot - SKV_REPEAT_FIRST]))
		{
			writer->codes[i] = *slot;
			recalled++;
			continue;
		}
		if (nnews < REPEAT_CODES)
			*slot = (uint8) (SKV_REPEAT_FIRST + nnews);
		writer->codes[i] = SKV_REPEAT_NEW;
		writer->news[nnews++] = value;
		new_bytes += value.len;
		if (8 * new_bytes >= to_beat)
			return useless;
	}
	writer->nnews = nnews;
	if (new_bytes + writer->nvalues > writer->bytes)
		return useless;
	return (Choice){SKV_FORM_REPEATS, 8 * new_bytes + (recalled + nnews) * (bit_length(nnews) + 1)};
}

static SkvColumnForm
choose_form(SkvColumnWriter *writer)
{
	size_t width = writer->values[0].len;
	size_t n = writer->nvalues;

	/* Any other form must promise to save an eighth. */
	Choice best = {SKV_FORM_PLAIN, 7 * writer->bytes};
	Choice other;

	if (writer->verbatim || n < 3)
		return SKV_FORM_PLAIN;
	if (writer->one_length && width >= 1 && width <= sizeof(uint64))
	{
		if (load_numbers(writer))
			return SKV_FORM_STEPS;
		reduce_numbers(writer);
		other = judge_numbers(writer);
		if (other.bits < best.bits)
			best = other;
	}
	if (best.bits > 4 * n && writer->bytes <= MAX_REPEATED_LENGTH * n)
	{
		other = judge_repeats(writer, best.bits);
		if (other.bits < best.bits)
			best = other;
	}
	return best.form;
}

static uint8 *
write_values(const SkvField *values, int n, bool one_length, uint8 *out)
{
	out = skv_put_varint(out, one_length ? values[0].len + 1 : 0);
	for (int i = 0; i < n && !one_length; i++)
		out = skv_put_varint(out, values[i].len);
	for (int i = 0; i < n; i++)
	{
		memcpy(out, values[i].data, values[i].len);
		out += values[i].len;
	}
	return out;
}

static uint8 *
write_planes(const uint64 *numbers, int n, uint8 *out)
{
	uint64 all = 0;
	int nplanes;

	for (int i = 0; i < n; i++)
		all |= numbers[i];
	nplanes = (bit_length(all) + 7) / 8;
	*out++ = (uint8) nplanes;
	for (int plane = 0; plane < nplanes; plane++)
	{
		for (int i = 0; i < n; i++)
			*out++ = (uint8) (numbers[i] >> (8 * plane));
	}
	return out;
}

static uint8 *
write_numbers(SkvColumnWriter *writer, SkvColumnForm form, uint8 *out)
{
	uint64 *numbers = writer->numbers;

	*out++ = (uint8) (writer->places == NOT_DECIMAL ? (int) writer->values[0].len
													: SKV_WIDTH_DECIMAL + writer->places);
	if (form == SKV_FORM_STEPS)
	{
		out = skv_put_varint(out, skv_zigzag(numbers[0]));
		return skv_put_varint(out, skv_zigzag(numbers[1] - numbers[0]));
	}
	if (form == SKV_FORM_DELTAS)
	{
		writer->base += numbers[0] * writer->scale;
		for (int i = writer->nvalues - 1; i > 0; i--)
			numbers[i] = skv_zigzag(numbers[i] - numbers[i - 1]);
		numbers[0] = 0;
	}
	out = skv_put_varint(out, skv_zigzag(writer->base));
	out = skv_put_varint(out, writer->scale);
	return write_planes(numbers, writer->nvalues, out);
}

size_t
skv_column_write(SkvColumnWriter *writer, const SkvEntry *entries, int field, uint8 *out)
{
	uint8 *next = out + 1;
	SkvColumnForm form;

	gather(writer, entries, field, next);
	if (writer->nvalues == 0)
		return 0;
	form = choose_form(writer);
	out[0] = (uint8) form;
	if (writer->nvalues < writer->count)
	{
		out[0] |= SKV_FORM_HAS_NULLS;
		next += (writer->count + 7) / 8;
	}

	if (form == SKV_FORM_PLAIN)
		next = write_values(writer->values, writer->nvalues, writer->one_length, next);
	else if (form == SKV_FORM_REPEATS)
	{
		memcpy(next, writer->codes, writer->nvalues);
		next =
			write_values(writer->news, writer->nnews, writer->one_length, next + writer->nvalues);
	}
	else
		next = write_numbers(writer, form, next);
	return next - out;
}
