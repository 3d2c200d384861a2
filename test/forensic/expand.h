/*
 * expand.h
 *		Undoing compression, that of packs and that of PostgreSQL.
 */
#ifndef FORENSIC_EXPAND_H
#define FORENSIC_EXPAND_H

#include "base.h"

/* The first four are numbered as in a pack. */
typedef enum Codec
{
	CODEC_NONE,
	CODEC_ZSTD,
	CODEC_ZLIB,
	CODEC_LZ4,
	CODEC_PGLZ
} Codec;

/* False unless the stored bytes give exactly `size`. */
extern bool expand(Codec codec, Bytes stored, uint8_t *out, size_t size);

#endif
