/*
 * policy.h
 *		How new packs are made: their codec, size and padding.
 */
#ifndef SKV_PACK_POLICY_H
#define SKV_PACK_POLICY_H

#define SKV_MIN_PACK_SIZE 256
#define SKV_MAX_PACK_SIZE 65536
#define SKV_DEFAULT_PACK_SIZE 16384
#define SKV_MAX_TIERS 16

/* A pack never outgrows a page, so the smallest tier must be at most this. */
#define SKV_MAX_FIRST_TIER 4096

/* These numbers are stored. */
typedef enum SkvCodec
{
	SKV_CODEC_NONE = 0,
	SKV_CODEC_ZSTD = 1,
	SKV_CODEC_ZLIB = 2,
	SKV_CODEC_LZ4 = 3
} SkvCodec;

/* Ascending sizes; none means no padding.  `pow2` is the tiers 64, 128, ... 4096. */
typedef struct SkvPadding
{
	int ntiers;
	uint32 tiers[SKV_MAX_TIERS];
} SkvPadding;

typedef struct SkvPackPolicy
{
	SkvCodec codec;
	uint32 pack_size; /* target raw size */
	bool append;	  /* writers of single entries never compress */
	SkvPadding padding;
} SkvPackPolicy;

/* A codec as the table option spells it. */
extern const char *skv_codec_name(SkvCodec codec);

/* The least tier in [size, limit], or else `limit`; with no padding, `size`. */
extern size_t skv_padded_size(const SkvPadding *padding, size_t size, size_t limit);

/* The largest size, at most `room`, that needs no padding; 0 if no tier fits. */
extern size_t skv_padded_room(const SkvPadding *padding, size_t room);

#endif
