/*
 * bytes.h
 *		The two values that every floor passes around: a run of bytes, and a key.
 */
#ifndef SKV_CRYPTO_BYTES_H
#define SKV_CRYPTO_BYTES_H

#define SKV_KEY_SIZE 32

/* Bytes that carry their size.  They belong to whoever made them. */
typedef struct SkvBytes
{
	const uint8 *data;
	size_t len;
} SkvBytes;

/* A 256-bit secret. */
typedef struct SkvKey
{
	uint8 bytes[SKV_KEY_SIZE];
} SkvKey;

static inline SkvBytes
skv_bytes(const void *data, size_t len)
{
	SkvBytes bytes = {(const uint8 *) data, len};

	return bytes;
}

#endif
