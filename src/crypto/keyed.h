/*
 * keyed.h
 *		Remembers which key each of a few contexts holds.  For this floor only.
 */
#ifndef SKV_CRYPTO_KEYED_H
#define SKV_CRYPTO_KEYED_H

#include "crypto/bytes.h"

#define SKV_KEYED_SLOTS 8

/* Starts as all zeros. */
typedef struct SkvKeyedSlots
{
	SkvKey *keys[SKV_KEYED_SLOTS];
	uint64 last_used[SKV_KEYED_SLOTS]; /* 0 if the slot holds no key */
	uint64 clock;
} SkvKeyedSlots;

/* True and the slot that holds the key; or false and the stalest slot, now marked empty. */
extern bool skv_keyed_find(SkvKeyedSlots *slots, const SkvKey *key, int *slot);

/* Records that the slot's context has taken the key. */
extern void skv_keyed_remember(SkvKeyedSlots *slots, int slot, const SkvKey *key);

/* Wipes every key, and marks every slot empty. */
extern void skv_keyed_forget(SkvKeyedSlots *slots);

#endif
