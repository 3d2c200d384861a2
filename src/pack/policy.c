/*
 * policy.c
 *		Naming codecs, and rounding sizes to padding tiers.
 */
#include "postgres.h"

#include "pack/policy.h"

const char *
skv_codec_name(SkvCodec codec)
{
	static const char *const names[] = {[SKV_CODEC_NONE] = "none",
										[SKV_CODEC_ZSTD] = "zstd",
										[SKV_CODEC_ZLIB] = "zlib",
										[SKV_CODEC_LZ4] = "lz4"};

	return names[codec];
}

size_t
skv_padded_size(const SkvPadding *padding, size_t size, size_t limit)
{
	if (padding->ntiers == 0)
		return size;
	for (int i = 0; i < padding->ntiers && padding->tiers[i] <= limit; i++)
	{
		if (padding->tiers[i] >= size)
			return padding->tiers[i];
	}
	return Max(size, limit);
}

size_t
skv_padded_room(const SkvPadding *padding, size_t room)
{
	if (padding->ntiers == 0)
		return room;
	for (int i = padding->ntiers - 1; i >= 0; i--)
	{
		if (padding->tiers[i] <= room)
			return padding->tiers[i];
	}
	return 0;
}
