/*
 * keyed.c
 *		Remembers which key each of a few contexts holds.
 *
 * A key schedule costs as much as sealing a row, and a put alternates among a
 * handful of page keys, so the cipher and the MAC each keep several contexts
 * and replace the one that was used longest ago.
 */
#include "postgres.h"

#include "crypto/keyed.h"
#include "crypto/secret.h"

/* As skv_equal(), but inlined and by words. */
static inline bool
same_key(const SkvKey *a, const SkvKey *b)
{
	uint64 difference = 0;

	for (size_t i = 0; i < SKV_KEY_SIZE; i += sizeof(uint64))
	{
		uint64 x;
		uint64 y;

		memcpy(&x, a->bytes + i, sizeof(x));
		memcpy(&y, b->bytes + i, sizeof(y));
		difference |= x ^ y;
	}
	return difference == 0;
}

bool
skv_keyed_find(SkvKeyedSlots *slots, const SkvKey *key, int *slot)
{
	int stalest = 0;

	for (int i = 0; i < SKV_KEYED_SLOTS; i++)
	{
		if (slots->last_used[i] != 0 && same_key(slots->keys[i], key))
		{
			slots->last_used[i] = ++slots->clock;
			*slot = i;
			return true;
		}
		if (slots->last_used[i] < slots->last_used[stalest])
			stalest = i;
	}
	slots->last_used[stalest] = 0;
	*slot = stalest;
	return false;
}

void
skv_keyed_remember(SkvKeyedSlots *slots, int slot, const SkvKey *key)
{
	if (slots->keys[slot] == NULL)
		slots->keys[slot] = skv_key_alloc();
	*slots->keys[slot] = *key;
	slots->last_used[slot] = ++slots->clock;
}

void
skv_keyed_forget(SkvKeyedSlots *slots)
{
	for (int i = 0; i < SKV_KEYED_SLOTS; i++)
	{
		if (slots->keys[i] != NULL)
			skv_key_free(slots->keys[i]);
	}
	memset(slots, 0, sizeof(*slots));
}
