/*
 * expand.c
 *		Undoing compression.
 */
#define ZLIB_CONST
#include <lz4.h>
#include <zlib.h>
#include <zstd.h>

#include "expand.h"

static bool
expand_deflate(Bytes stored, uint8_t *out, size_t size)
{
	z_stream stream = {.next_in = stored.data,
					   .avail_in = (uInt) stored.len,
					   .next_out = out,
					   .avail_out = (uInt) size};
	bool whole = inflateInit2(&stream, -MAX_WBITS) == Z_OK &&
				 inflate(&stream, Z_FINISH) == Z_STREAM_END && stream.avail_out == 0;

	inflateEnd(&stream);
	return whole;
}

/* A byte of flags, lowest first, precedes each eight tokens: 0 for a literal, 1 for a match. */
static bool
expand_pglz(Bytes stored, uint8_t *out, size_t size)
{
	Reader in = {stored, false};
	uint64_t flags = 1;
	size_t done = 0;

	for (; done < size && !in.is_short; flags >>= 1)
	{
		size_t first;
		size_t distance;
		size_t len;

		if (flags == 1)
			flags = take_integer(&in, 1) | 0x100;
		first = take_integer(&in, 1);
		if ((flags & 1) == 0)
		{
			out[done++] = (uint8_t) first;
			continue;
		}
		distance = (first >> 4) << 8 | take_integer(&in, 1);
		len = (first & 0x0F) + 3;
		if (len == 18)
			len += take_integer(&in, 1);
		if (distance == 0 || distance > done || len > size - done)
			return false;
		for (; len > 0; len--, done++)
			out[done] = out[done - distance];
	}
	return !in.is_short && in.left.len == 0;
}

bool
expand(Codec codec, Bytes stored, uint8_t *out, size_t size)
{
	switch (codec)
	{
		case CODEC_ZSTD:
			return ZSTD_decompress(out, size, stored.data, stored.len) == size;
		case CODEC_ZLIB:
			return expand_deflate(stored, out, size);
		case CODEC_LZ4:
			return LZ4_decompress_safe((const char *) stored.data, (char *) out, (int) stored.len,
									   (int) size) == (int) size;
		case CODEC_PGLZ:
			return expand_pglz(stored, out, size);
		default:
			return false;
	}
}
