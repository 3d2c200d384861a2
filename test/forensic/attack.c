/*
 * attack.c
 *		From deletable keys to roots, down the cascade, and into the packs.
 *
 * A key is tried on everything that ever lay in its block, of any age and from
 * any copy.  An item that cannot be authenticated, as when a crash has torn off
 * its tag, is decrypted all the same.
 */
#include <stdio.h>
#include <string.h>

#include "attack.h"
#include "images.h"
#include "pack.h"
#include "pile.h"

#define MAX_ITEMS 214
#define SINGLE_PACK_START 0x10

typedef struct PageKey
{
	uint8_t file_id[ID_SIZE];
	uint32_t block;
	uint8_t key[KEY_SIZE];
} PageKey;

static List page_keys;
static Haul haul;

static void
add_page_key(const PageKey *key)
{
	if (is_new('k', (Bytes){(const uint8_t *) key, sizeof(*key)}))
		list_add(&page_keys, duplicate(key, sizeof(*key)));
}

static bool
is_key_of(const uint8_t *key, const Generation *generation)
{
	uint8_t check[KEY_SIZE];

	derive(key, "securekv check", (Bytes){generation->keyring, ID_SIZE}, check);
	return memcmp(check, generation->check, KEY_SIZE) == 0;
}

/* Tries every salt, and so follows the ratchet into every timeline and clone. */
static void
turn_ratchet(const DeletableKey *from)
{
	for (size_t i = 0; i < pile.generations.count; i++)
	{
		const Generation *generation = pile.generations.items[i];
		uint8_t next[KEY_SIZE];

		derive(from->key, "securekv ratchet", (Bytes){generation->salt, KEY_SIZE}, next);
		if (is_key_of(next, generation))
			pile_add_deletable_key(next, generation->number);
	}
}

static void
open_root(const DeletableKey *deletable, const Root *root)
{
	uint8_t wrapping[KEY_SIZE];
	uint8_t bound[ID_SIZE + GENERATION_SIZE];

	derive(deletable->key, "securekv wrap", (Bytes){root->generation, ID_SIZE}, wrapping);
	use_key(wrapping);
	memcpy(bound + ID_SIZE, root->generation, GENERATION_SIZE);
	for (size_t i = 0; i < pile.file_ids.count; i++)
	{
		PageKey found = {.block = 0};

		memcpy(found.file_id, pile.file_ids.items[i], ID_SIZE);
		memcpy(bound, found.file_id, ID_SIZE);
		if (unseal((Bytes){bound, sizeof(bound)}, (Bytes){root->wrapped, WRAPPED_SIZE}, found.key))
			add_page_key(&found);
	}
}

static void
open_slots(const PageKey *parent, const Block *block)
{
	uint8_t bound[ID_SIZE + sizeof(uint32_t)];

	use_key(parent->key);
	memcpy(bound, parent->file_id, ID_SIZE);
	for (size_t i = 0; i < block->slots.count; i++)
	{
		const Slot *slot = block->slots.items[i];
		PageKey found = *parent;

		found.block = slot->child;
		memcpy(bound + ID_SIZE, &slot->child, sizeof(uint32_t));
		if (unseal((Bytes){bound, sizeof(bound)}, (Bytes){slot->wrapped, WRAPPED_SIZE}, found.key))
			add_page_key(&found);
	}
}

static size_t
item_length(const Item *item)
{
	return integer_at(item->stored.data, 2);
}

/* The bytes of ciphertext that are there. */
static size_t
length_present(const Item *item)
{
	size_t len = item->stored.len - ITEM_HEADER_SIZE - NONCE_SIZE;

	return len < item_length(item) ? len : item_length(item);
}

/* Whether the item is authentic as the one that it says it is. */
static bool
authenticate(const PageKey *key, const Item *item, uint8_t *plain)
{
	Bytes sealed = {item->stored.data + ITEM_HEADER_SIZE, item->stored.len - ITEM_HEADER_SIZE};
	uint16_t number = (uint16_t) item->number;
	uint8_t bound[36];

	memcpy(bound, key->file_id, ID_SIZE);
	memcpy(bound + 16, &key->block, 4);
	memcpy(bound + 20, item->node, NODE_HEADER_SIZE);
	memcpy(bound + 24, &number, 2);
	memcpy(bound + 26, item->stored.data, ITEM_HEADER_SIZE);
	return sealed.len == NONCE_SIZE + item_length(item) + TAG_SIZE &&
		   unseal((Bytes){bound, sizeof(bound)}, sealed, plain);
}

/* A patch says neither in which node its item lay nor where, so both are searched for. */
static bool
place_item(const PageKey *key, const Block *block, Item *item, uint8_t *plain)
{
	Item guess = *item;

	if (item->node != NULL)
		return authenticate(key, item, plain);
	decrypt(item->stored.data + ITEM_HEADER_SIZE, length_present(item), plain);
	if (!pack_is_single((Bytes){plain, length_present(item)}))
		return false;
	for (guess.number = 1; guess.number < MAX_ITEMS; guess.number++)
	{
		for (size_t i = 0; i < block->nodes.count; i++)
		{
			guess.node = block->nodes.items[i];
			if (!authenticate(key, &guess, plain))
				continue;
			*item = guess;
			return true;
		}
	}
	return false;
}

static void
print_item(const PageKey *key, const Item *item, Bytes plain)
{
	const char *kind = "torn";
	char place[100];

	if (item->opened)
		kind = item->number == 0 ? "packID" : item->node[1] > 0 ? "separator" : "entry";
	(void) snprintf(place, sizeof(place), "%s\t%02x%02x%02x%02x\t%u\t%d\t%d", kind, key->file_id[0],
					key->file_id[1], key->file_id[2], key->file_id[3], key->block,
					item->opened ? item->node[0] : -1, item->opened ? item->node[1] : -1);
	if (!item->opened)
		pack_print_raw(place, plain);
	else if (!pack_print(place, plain))
		haul.malformed++;
}

/* Whether the key in use turns the item's first byte into a pack's.  Patches hold single packs. */
static bool
is_promising(const Item *item)
{
	uint8_t first;

	if (item->opened)
		return false;
	decrypt(item->stored.data + ITEM_HEADER_SIZE, 1, &first);
	return item->node != NULL ? pack_may_start_with(first) : first == SINGLE_PACK_START;
}

static void
open_item(const PageKey *key, const Block *block, Item *item)
{
	uint8_t plain[PAGE_SIZE];

	item->opened = place_item(key, block, item, plain);
	if (!item->opened)
		return;
	haul.items++;
	print_item(key, item, (Bytes){plain, item_length(item)});
}

/* Wrong keys pass for promising now and then, so some of these lines are noise. */
static void
decrypt_item(const PageKey *key, const Block *block, Item *item)
{
	uint8_t plain[PAGE_SIZE];

	decrypt(item->stored.data + ITEM_HEADER_SIZE, length_present(item), plain);
	print_item(key, item, (Bytes){plain, length_present(item)});
}

static void
try_keys_on_items(void (*attempt)(const PageKey *key, const Block *block, Item *item))
{
	for (size_t i = 0; i < page_keys.count; i++)
	{
		const PageKey *key = page_keys.items[i];
		const Block *block = pile_block(key->block);
		uint8_t seal_key[KEY_SIZE];

		derive(key->key, "securekv seal", (Bytes){NULL, 0}, seal_key);
		use_key(seal_key);
		for (size_t j = 0; j < block->items.count; j++)
			if (is_promising(block->items.items[j]))
				attempt(key, block, block->items.items[j]);
	}
}

/* Each list grows while it is walked, until nothing more follows from it. */
Haul
attack(void)
{
	for (size_t i = 0; i < pile.deletable_keys.count; i++)
	{
		turn_ratchet(pile.deletable_keys.items[i]);
		for (size_t j = 0; j < pile.roots.count; j++)
			open_root(pile.deletable_keys.items[i], pile.roots.items[j]);
	}
	for (size_t i = 0; i < page_keys.count; i++)
		open_slots(page_keys.items[i], pile_block(((PageKey *) page_keys.items[i])->block));
	try_keys_on_items(open_item);
	try_keys_on_items(decrypt_item);
	haul.items += images_open();
	haul.keys = page_keys.count;
	return haul;
}
