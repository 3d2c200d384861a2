/*
 * random.c
 *		Random bytes from OpenSSL's generator.
 *
 * A call to the generator costs three times as much as sealing a row, so
 * public bytes are drawn in batches.  Two processes that shared a batch would
 * repeat nonces: a forked child throws its parent's away.
 */
#include "postgres.h"

#include <openssl/rand.h>
#include <pthread.h>

#include "crypto/failure.h"
#include "crypto/random.h"

static uint8 batch[4096];
static size_t batch_left;

static void
discard_batch(void)
{
	batch_left = 0;
}

static void
refill_batch(void)
{
	static bool watching_forks;

	if (!watching_forks && pthread_atfork(NULL, NULL, discard_batch) != 0)
		ereport(ERROR, (errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory")));
	watching_forks = true;

	if (RAND_bytes(batch, sizeof(batch)) != 1)
		skv_crypto_fail("generate random bytes");
	batch_left = sizeof(batch);
}

void
skv_random(void *out, size_t len)
{
	uint8 *next = out;

	while (len > 0)
	{
		size_t part;

		if (batch_left == 0)
			refill_batch();
		part = Min(len, batch_left);
		batch_left -= part;
		memcpy(next, batch + batch_left, part);
		next += part;
		len -= part;
	}
}

void
skv_random_key(SkvKey *key)
{
	if (RAND_priv_bytes(key->bytes, SKV_KEY_SIZE) != 1)
		skv_crypto_fail("generate a key");
}
