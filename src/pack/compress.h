/*
 * compress.h
 *		The compression libraries, behind one pair of calls.
 */
#ifndef SKV_PACK_COMPRESS_H
#define SKV_PACK_COMPRESS_H

#include "crypto/bytes.h"
#include "pack/policy.h"

/* Writes at most plain.len bytes, and returns how many: plain.len means an unchanged copy. */
extern size_t skv_compress(SkvCodec codec, SkvBytes plain, uint8 *out);

/* The same with zstd, at many times the cost, for a few percent less. */
extern size_t skv_compress_hard(SkvBytes plain, uint8 *out);

/* Says whether `stored` expands to exactly `size` bytes. */
extern bool skv_decompress(SkvCodec codec, SkvBytes stored, uint8 *out, size_t size);

#endif
