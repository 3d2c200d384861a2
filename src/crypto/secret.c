/*
 * secret.c
 *		Memory for secrets.
 *
 * The pool of keys is a free list over mappings of its own, because only whole
 * pages can be kept out of core dumps and swap.
 */
#include "postgres.h"

#include <openssl/crypto.h>
#include <sys/mman.h>

#include "crypto/scrub.h"
#include "crypto/secret.h"

#define POOL_STEP 16384

typedef union PooledKey
{
	SkvKey key;
	union PooledKey *next_free;
} PooledKey;

typedef struct Secret
{
	MemoryContextCallback callback;
	size_t len;
} Secret;

static PooledKey *free_keys;

void
skv_wipe(void *secret, size_t len)
{
	if (len > 0)
		OPENSSL_cleanse(secret, len);
}

bool
skv_equal(const void *a, const void *b, size_t len)
{
	return CRYPTO_memcmp(a, b, len) == 0;
}

static char *
secret_bytes(Secret *secret)
{
	return (char *) secret + MAXALIGN(sizeof(Secret));
}

static void
wipe_secret(void *arg)
{
	Secret *secret = arg;

	skv_wipe(secret_bytes(secret), secret->len);
}

void *
skv_secret_alloc(MemoryContext context, size_t len)
{
	/* Saturate, so that the allocator refuses an absurd size instead of seeing a small one. */
	Secret *secret =
		MemoryContextAllocZero(context, MAXALIGN(sizeof(Secret)) + Min(len, SIZE_MAX / 2));

	skv_has_held_keys = true;
	secret->len = len;
	secret->callback.func = wipe_secret;
	secret->callback.arg = secret;
	MemoryContextRegisterResetCallback(context, &secret->callback);
	return secret_bytes(secret);
}

void *
skv_undumped_map(size_t len, bool shared)
{
	void *memory = mmap(NULL, len, PROT_READ | PROT_WRITE,
						MAP_ANONYMOUS | (shared ? MAP_SHARED : MAP_PRIVATE), -1, 0);

	if (memory == MAP_FAILED)
		return NULL;
#ifdef MADV_DONTDUMP
	(void) madvise(memory, len, MADV_DONTDUMP);
#endif
	return memory;
}

void *
skv_secret_map(size_t len, bool shared)
{
	void *memory = skv_undumped_map(len, shared);

	if (memory == NULL)
		ereport(ERROR, (errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
						errdetail("Could not map %zu bytes for keys.", len)));

	/* As far as the system allows: a low RLIMIT_MEMLOCK must not stop the server. */
	(void) mlock(memory, len);
	return memory;
}

SkvKey *
skv_key_alloc(void)
{
	PooledKey *taken;

	skv_has_held_keys = true;
	if (free_keys == NULL)
	{
		PooledKey *fresh = skv_secret_map(POOL_STEP, false);

		for (size_t i = 1; i < POOL_STEP / sizeof(PooledKey); i++)
			fresh[i - 1].next_free = &fresh[i];
		free_keys = fresh;
	}
	taken = free_keys;
	free_keys = taken->next_free;
	memset(taken, 0, sizeof(*taken));
	return &taken->key;
}

void
skv_key_free(SkvKey *key)
{
	PooledKey *freed = (PooledKey *) key;

	skv_wipe(key, sizeof(*key));
	freed->next_free = free_keys;
	free_keys = freed;
}
