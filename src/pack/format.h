/*
 * format.h
 *		The constants and number codings of the pack format, which encode.c describes.
 */
#ifndef SKV_PACK_FORMAT_H
#define SKV_PACK_FORMAT_H

#include "port/pg_bitutils.h"
#include "port/pg_bswap.h"

#include "compat.h"
#include "pack/pack.h"

/* A pack's first byte. */
#define SKV_PACK_VERSION 0x10
#define SKV_PACK_BY_COLUMN 0x04
#define SKV_PACK_CODEC_MASK 0x03

#define SKV_MAX_SECTIONS 8

/* Null maps can make a section larger than its entries' raw size, but never this large. */
#define SKV_MAX_SECTION_SIZE (16 * SKV_MAX_PACK_RAW)

/* In the directory, stands for the size of a column that has its own section. */
#define SKV_OWN_SECTION 1

/* A column's first byte: one form, and perhaps the flag.  These numbers are stored. */
typedef enum SkvColumnForm
{
	SKV_FORM_PLAIN = 0,
	SKV_FORM_REPEATS = 1,
	SKV_FORM_STEPS = 2,
	SKV_FORM_OFFSETS = 3,
	SKV_FORM_DELTAS = 4
} SkvColumnForm;

#define SKV_FORM_HAS_NULLS 0x80

/* The codes of SKV_FORM_REPEATS. */
#define SKV_REPEAT_PREVIOUS 0
#define SKV_REPEAT_NEW 1
#define SKV_REPEAT_FIRST 2

/* In place of a width: this plus the number of places, for doubles stored as decimals. */
#define SKV_WIDTH_DECIMAL 16
#define SKV_MAX_DECIMAL_PLACES 9

#define SKV_MAX_VARINT_SIZE 10

/* Bytes not yet parsed. */
typedef struct SkvReader
{
	const uint8 *next;
	const uint8 *end;
} SkvReader;

/* Starts each piece of memory that is freed with a pack. */
typedef struct SkvPackMemory
{
	struct SkvPackMemory *next;
} SkvPackMemory;

/* Raises the error for a pack that does not follow the format. */
extern void skv_pack_damaged(const char *fault) pg_attribute_noreturn();

static inline size_t
skv_varint_size(uint64 value)
{
	return value < 0x80 ? 1 : (size_t) pg_leftmost_one_pos64(value) / 7 + 1;
}

/* Returns the byte after the number. */
static inline uint8 *
skv_put_varint(uint8 *out, uint64 value)
{
	for (; value >= 0x80; value >>= 7)
		*out++ = (uint8) (value | 0x80);
	*out++ = (uint8) value;
	return out;
}

/* Steps over `len` bytes, and returns their start. */
static inline const uint8 *
skv_take_bytes(SkvReader *reader, size_t len)
{
	const uint8 *start = reader->next;

	if (unlikely(len > (size_t) (reader->end - start)))
		skv_pack_damaged("It ends too soon.");
	reader->next += len;
	return start;
}

/* Reads a varint, which must be at most `limit`. */
static inline uint64
skv_take_varint(SkvReader *reader, uint64 limit)
{
	uint8 byte = *skv_take_bytes(reader, 1);
	uint64 value = byte & 0x7F;

	for (int shift = 7; byte & 0x80; shift += 7)
	{
		byte = *skv_take_bytes(reader, 1);
		if (shift == 63 && byte > 1)
			skv_pack_damaged("A number has more than 64 bits.");
		value |= (uint64) (byte & 0x7F) << shift;
	}
	if (unlikely(value > limit))
		skv_pack_damaged("A count or a length is out of range.");
	return value;
}

/* Reads a varint that skv_take_varint() has accepted before. */
static inline uint64
skv_next_varint(const uint8 **next)
{
	uint64 value = 0;

	for (int shift = 0;; shift += 7)
	{
		uint8 byte = *(*next)++;

		value |= (uint64) (byte & 0x7F) << shift;
		if ((byte & 0x80) == 0)
			return value;
	}
}

/* Maps 0, -1, 1, -2 ... to 0, 1, 2, 3 ... */
static inline uint64
skv_zigzag(uint64 value)
{
	return (value << 1) ^ (0 - (value >> 63));
}

static inline uint64
skv_unzigzag(uint64 value)
{
	return (value >> 1) ^ (0 - (value & 1));
}

static inline double
skv_power_of_ten(int places)
{
	static const double powers[SKV_MAX_DECIMAL_PLACES + 1] = {1e0, 1e1, 1e2, 1e3, 1e4,
															  1e5, 1e6, 1e7, 1e8, 1e9};

	return powers[places];
}

/* The bits of the double that a decimal stands for.  The writer checks with this same function. */
static inline uint64
skv_decimal_to_bits(uint64 digits, int places)
{
	double value = (double) (int64) digits / skv_power_of_ten(places);
	uint64 bits;

	memcpy(&bits, &value, sizeof(bits));
	return bits;
}

/* Converts between this machine's byte order and little-endian. */
static inline uint64
skv_little_endian(uint64 value)
{
#ifdef WORDS_BIGENDIAN
	return pg_bswap64(value);
#else
	return value;
#endif
}

#endif
