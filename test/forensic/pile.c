/*
 * pile.c
 *		Finding what is sealed in pages and patches, and keys and salts anywhere.
 *
 * It believes no mark and no length that says where a page's contents end:
 * whatever is not zeros is kept.
 */
#include <search.h>
#include <string.h>

#include "pile.h"

#define PAGE_MAGIC 0x50564B53
#define MAGIC_AT 24
#define BLOCK_AT 44
#define FILE_ID_AT 48
#define CONTENTS_AT 72
#define SLOTS_AT 208
#define ROOT_AT 6928

#define KEY_PAGE_SLOTS 133
#define DIRECT_SLOTS 107
#define SUBTREES 5

#define ENTRY_LEAVES_AT 12
#define ENTRY_GENERATION_AT 40
#define ENTRY_CELLS_AT 8576
#define CELL_SIZE 128
#define CELL_NOTE_AT 32
#define SHARE_AT 16

#define FACT_SIZE 192
#define FACT_KIND_AT 10
#define FACT_KEYRING_AT 16
#define FACT_GENERATION_AT 32
#define FACT_SALT_AT 64
#define FACT_CHECK_AT 96
#define FACT_BEGINS_GENERATION 2

#define TAG(kind, block) ((uint64_t) (kind) << 32 | (block))

Pile pile;

static int
compare_blocks(const void *a, const void *b)
{
	return memcmp(&((const Block *) a)->number, &((const Block *) b)->number, sizeof(uint32_t));
}

Block *
pile_block(uint32_t number)
{
	static void *blocks = NULL;
	Block wanted = {.number = number};
	Block **found = tfind(&wanted, &blocks, compare_blocks);

	if (found == NULL)
		found = tsearch(duplicate(&wanted, sizeof(wanted)), &blocks, compare_blocks);
	if (found == NULL)
		fail("out of", "memory");
	return *found;
}

/* Keeps a copy of the bytes in the list, unless it has one. */
static void
keep(List *list, uint64_t tag, const void *data, size_t len)
{
	if (is_new(tag, (Bytes){data, len}))
		list_add(list, duplicate(data, len));
}

static uint64_t
subtree_size(int level)
{
	return level == 0 ? 1 : 1 + KEY_PAGE_SLOTS * subtree_size(level - 1);
}

static uint64_t
subtree_start(int level)
{
	return level == 1 ? DIRECT_SLOTS + 1 : subtree_start(level - 1) + subtree_size(level - 1);
}

/* Of any block but the metapage; 0 for a data page. */
static int
level_of(uint32_t block)
{
	int level = SUBTREES;
	uint64_t within;

	if (block <= DIRECT_SLOTS)
		return 0;
	while (block < subtree_start(level))
		level--;
	for (within = block - subtree_start(level); within > 0; level--)
		within = (within - 1) % subtree_size(level - 1);
	return level;
}

static uint64_t
child_of(uint32_t block, size_t slot)
{
	if (block != 0)
		return block + 1 + slot * subtree_size(level_of(block) - 1);
	return slot < DIRECT_SLOTS ? slot + 1 : subtree_start((int) (slot - DIRECT_SLOTS) + 1);
}

/* The part of a page from `at` on, if a patch covers it all and it is not zeros. */
static const uint8_t *
covered(size_t offset, Bytes bytes, size_t at, size_t len)
{
	if (at < offset || at + len > offset + bytes.len ||
		is_zero((Bytes){bytes.data + (at - offset), len}))
		return NULL;
	return bytes.data + (at - offset);
}

static void
add_wrapped_keys(uint32_t block, size_t offset, Bytes bytes)
{
	size_t count = block == 0 ? DIRECT_SLOTS + SUBTREES : KEY_PAGE_SLOTS;
	const uint8_t *root = block == 0 ? covered(offset, bytes, ROOT_AT, sizeof(Root)) : NULL;

	if (root != NULL)
		keep(&pile.roots, 'r', root, sizeof(Root));
	for (size_t i = 0; i < count; i++)
	{
		const uint8_t *wrapped = covered(offset, bytes, SLOTS_AT + i * WRAPPED_SIZE, WRAPPED_SIZE);
		Slot slot;

		if (wrapped == NULL)
			continue;
		slot.child = (uint32_t) child_of(block, i);
		memcpy(slot.wrapped, wrapped, WRAPPED_SIZE);
		keep(&pile_block(block)->slots, 's', &slot, sizeof(slot));
	}
}

static void
add_items(uint32_t block, const uint8_t *node, Bytes bytes)
{
	Reader reader = {bytes, false};

	for (int number = 0; reader.left.len > ITEM_HEADER_SIZE + NONCE_SIZE; number++)
	{
		size_t len = integer_at(reader.left.data, 2);
		Item item = {take(&reader, ITEM_HEADER_SIZE + NONCE_SIZE + len + TAG_SIZE), NULL, number,
					 false};

		if (len == 0 || is_zero((Bytes){item.stored.data + ITEM_HEADER_SIZE, NONCE_SIZE}) ||
			!is_new(TAG('i', block), item.stored))
			continue;
		item.stored.data = duplicate(item.stored.data, item.stored.len);
		item.node = node != NULL ? duplicate(node, NODE_HEADER_SIZE) : NULL;
		list_add(&pile_block(block)->items, duplicate(&item, sizeof(item)));
	}
}

static bool
holds_keys(uint32_t block)
{
	return block == 0 || level_of(block) > 0;
}

void
pile_add_page(const uint8_t page[PAGE_SIZE])
{
	uint32_t block = (uint32_t) integer_at(page + BLOCK_AT, 4);
	const uint8_t *node = page + CONTENTS_AT;

	if (integer_at(page + MAGIC_AT, 4) != PAGE_MAGIC)
		return;
	keep(&pile.file_ids, 'f', page + FILE_ID_AT, ID_SIZE);
	if (holds_keys(block))
	{
		add_wrapped_keys(block, 0, (Bytes){page, PAGE_SIZE});
		return;
	}
	keep(&pile_block(block)->nodes, TAG('n', block), node, NODE_HEADER_SIZE);
	add_items(block, node,
			  (Bytes){node + NODE_HEADER_SIZE, PAGE_SIZE - CONTENTS_AT - NODE_HEADER_SIZE});
}

void
pile_add_patch(uint32_t block, size_t offset, Bytes bytes)
{
	if (holds_keys(block))
		add_wrapped_keys(block, offset, bytes);
	else if (offset >= CONTENTS_AT)
		add_items(block, NULL, bytes);
}

void
pile_add_deletable_key(const uint8_t *key, uint64_t generation)
{
	DeletableKey found = {.generation = generation};

	memcpy(found.key, key, KEY_SIZE);
	keep(&pile.deletable_keys, 'd', &found, sizeof(found));
}

/* Under the stores "file" and "any(file, ...)" a share is the key itself. */
static void
add_key_file(Bytes file)
{
	for (size_t at = ENTRY_CELLS_AT, cell = 0;
		 at + CELL_SIZE <= file.len && cell < integer_at(file.data + ENTRY_LEAVES_AT, 4);
		 at += CELL_SIZE, cell++)
		pile_add_deletable_key(file.data + at + CELL_NOTE_AT,
							   integer_at(file.data + ENTRY_GENERATION_AT, 8));
}

static void
add_fact(const uint8_t *fact)
{
	Generation generation = {.number = integer_at(fact + FACT_GENERATION_AT, 8)};

	if (integer_at(fact + FACT_KIND_AT, 2) != FACT_BEGINS_GENERATION)
		return;
	memcpy(generation.keyring, fact + FACT_KEYRING_AT, ID_SIZE);
	memcpy(generation.salt, fact + FACT_SALT_AT, KEY_SIZE);
	memcpy(generation.check, fact + FACT_CHECK_AT, KEY_SIZE);
	keep(&pile.generations, 'g', &generation, sizeof(generation));
}

void
pile_add_bytes(Bytes bytes)
{
	const uint8_t *end = bytes.data + bytes.len;

	for (const uint8_t *at = bytes.data; (at = memmem(at, end - at, "SKV", 3)) != NULL; at++)
	{
		size_t left = end - at;

		if (left >= FACT_SIZE && memcmp(at, "SKVFACT1", 8) == 0)
			add_fact(at);
		else if (left >= ENTRY_CELLS_AT && memcmp(at, "SKVENTRY", 8) == 0)
			add_key_file((Bytes){at, left});
		else if (left >= SHARE_AT + KEY_SIZE && memcmp(at, "SKVSHARE", 8) == 0)
			pile_add_deletable_key(at + SHARE_AT, 0);
	}
}
