/*
 * compress.c
 *		Compressing a pack's sections with zstd, zlib or lz4.
 *
 * Making a library's context costs more than using it, so each is made once
 * for the process.  Its size is bounded by that of a section, and no history
 * passes from one call to the next.
 */
#include "postgres.h"

#define ZLIB_CONST
#include <lz4.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "compat.h"
#include "pack/compress.h"

#define ZSTD_LEVEL 1
#define ZSTD_HARD_LEVEL 15
#define ZLIB_LEVEL 6
#define ZLIB_MEMORY_LEVEL 8

/* Below this, a few bytes saved are not worth the time of a decompression. */
#define MIN_COMPRESSIBLE 48

static void out_of_memory(const char *library) pg_attribute_noreturn();

static void
out_of_memory(const char *library)
{
	ereport(ERROR, (errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
					errdetail("Could not allocate a context for %s.", library)));
}

/* Each compressor returns 0 if the result does not fit. */
static size_t
compress_zstd(SkvBytes plain, uint8 *out, size_t capacity)
{
	static ZSTD_CCtx *context;
	size_t size;

	if (context == NULL)
	{
		context = ZSTD_createCCtx();
		if (context == NULL)
			out_of_memory("zstd");
		ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, ZSTD_LEVEL);
		ZSTD_CCtx_setParameter(context, ZSTD_c_contentSizeFlag, 0);
		ZSTD_CCtx_setParameter(context, ZSTD_c_checksumFlag, 0);
	}
	size = ZSTD_compress2(context, out, capacity, plain.data, plain.len);
	if (ZSTD_getErrorCode(size) == ZSTD_error_memory_allocation)
		out_of_memory("zstd");
	return ZSTD_isError(size) ? 0 : size;
}

static bool
decompress_zstd(SkvBytes stored, uint8 *out, size_t size)
{
	static ZSTD_DCtx *context;

	if (context == NULL)
		context = ZSTD_createDCtx();
	if (context == NULL)
		out_of_memory("zstd");
	return ZSTD_decompressDCtx(context, out, size, stored.data, stored.len) == size;
}

static void
aim_stream(z_stream *stream, SkvBytes in, uint8 *out, size_t capacity)
{
	stream->next_in = in.data;
	stream->avail_in = (uInt) in.len;
	stream->next_out = out;
	stream->avail_out = (uInt) capacity;
}

static size_t
compress_zlib(SkvBytes plain, uint8 *out, size_t capacity)
{
	static z_stream stream;
	static bool ready;

	if (!ready && deflateInit2(&stream, ZLIB_LEVEL, Z_DEFLATED, -MAX_WBITS, ZLIB_MEMORY_LEVEL,
							   Z_DEFAULT_STRATEGY) != Z_OK)
		out_of_memory("zlib");
	ready = true;
	deflateReset(&stream);
	aim_stream(&stream, plain, out, capacity);
	return deflate(&stream, Z_FINISH) == Z_STREAM_END ? stream.total_out : 0;
}

static bool
decompress_zlib(SkvBytes stored, uint8 *out, size_t size)
{
	static z_stream stream;
	static bool ready;
	int status;

	if (!ready && inflateInit2(&stream, -MAX_WBITS) != Z_OK)
		out_of_memory("zlib");
	ready = true;
	inflateReset(&stream);
	aim_stream(&stream, stored, out, size);
	status = inflate(&stream, Z_FINISH);
	if (status == Z_MEM_ERROR)
		out_of_memory("zlib");
	return status == Z_STREAM_END && stream.avail_in == 0 && stream.avail_out == 0;
}

static size_t
copy_unchanged(SkvBytes plain, uint8 *out)
{
	memcpy(out, plain.data, plain.len);
	return plain.len;
}

size_t
skv_compress(SkvCodec codec, SkvBytes plain, uint8 *out)
{
	size_t size = 0;

	switch (plain.len < MIN_COMPRESSIBLE ? SKV_CODEC_NONE : codec)
	{
		case SKV_CODEC_NONE:
			break;
		case SKV_CODEC_ZSTD:
			size = compress_zstd(plain, out, plain.len - 1);
			break;
		case SKV_CODEC_ZLIB:
			size = compress_zlib(plain, out, plain.len - 1);
			break;
		case SKV_CODEC_LZ4:
			size = LZ4_compress_default((const char *) plain.data, (char *) out, (int) plain.len,
										(int) plain.len - 1);
			break;
	}
	return size > 0 ? size : copy_unchanged(plain, out);
}

/* This is rare, and its context is large, so that is not kept. */
size_t
skv_compress_hard(SkvBytes plain, uint8 *out)
{
	size_t size = ZSTD_compress(out, plain.len - 1, plain.data, plain.len, ZSTD_HARD_LEVEL);

	return ZSTD_isError(size) ? copy_unchanged(plain, out) : size;
}

bool
skv_decompress(SkvCodec codec, SkvBytes stored, uint8 *out, size_t size)
{
	switch (codec)
	{
		case SKV_CODEC_NONE:
			break;
		case SKV_CODEC_ZSTD:
			return decompress_zstd(stored, out, size);
		case SKV_CODEC_ZLIB:
			return decompress_zlib(stored, out, size);
		case SKV_CODEC_LZ4:
			return LZ4_decompress_safe((const char *) stored.data, (char *) out, (int) stored.len,
									   (int) size) == (int) size;
	}
	return false;
}
