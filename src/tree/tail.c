/*
 * tail.c
 *		Sealing single packs for the end of a node, under the key that it has.
 */
#include "postgres.h"

#include "cascade/keys.h"
#include "tree/tail.h"

bool
skv_tail_has_room(const SkvTail *tail, const SkvPlainItem *items, int count, int most)
{
	size_t len = tail->len;

	for (int i = 0; i < count; i++)
		len += SKV_ITEM_OVERHEAD + items[i].stored;
	return len <= SKV_PAGE_CAPACITY && tail->nsingles + count <= most;
}

void
skv_tail_append(SkvChange *change, const SkvTail *tail, const SkvPlainItem *items, int count,
				const SkvPageMarks *marks)
{
	SkvKey *key = skv_scratch_key();
	SkvSealer sealer = {.seal_key = key};
	int number = 1 + tail->header.npacks + tail->nsingles;
	uint8 sealed[SKV_PAGE_CAPACITY];
	size_t len = 0;

	skv_page_seal_key(change->file, tail->page, true, key);
	skv_sealer_bind(&sealer, change->file, tail->page.block, tail->header);
	for (int i = 0; i < count; i++)
		len += skv_seal_item(&sealer, NULL, number + i, &items[i], sealed + len);
	skv_release_scratch_key(key);
	skv_change_append(change, tail->page, skv_bytes(sealed, len), marks);
}
