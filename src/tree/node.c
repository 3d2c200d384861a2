/*
 * node.c
 *		Reading a node from its page, and opening its items.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "crypto/secret.h"
#include "tree/node.h"
#include "tree/tree.h"

size_t skv_nodes_footprint = 0;

static MemoryContext node_context = NULL;

/* An image is too large for the context to keep, and one is freed for nearly each that is read. */
static SkvNode *spare = NULL;

static void
account(SkvNode *node, size_t size)
{
	node->footprint += size;
	skv_nodes_footprint += size;
}

SkvNode *
skv_node_alloc(void)
{
	SkvNode *node;

	if (node_context == NULL)
		node_context = AllocSetContextCreate(TopMemoryContext, "securekv opened packs",
											 ALLOCSET_DEFAULT_MINSIZE, ALLOCSET_DEFAULT_INITSIZE,
											 (Size) 256 * 1024);
	node = spare != NULL ? spare : MemoryContextAlloc(node_context, sizeof(SkvNode));
	spare = NULL;
	memset(node, 0, offsetof(SkvNode, items));
	node->npacks = -1; /* so that it counts no items, not even a directory */
	account(node, sizeof(SkvNode));
	return node;
}

void *
skv_node_realloc(SkvNode *node, void *old, size_t size)
{
	return old != NULL ? repalloc(old, size) : MemoryContextAlloc(node_context, size);
}

static int
item_count(const SkvNode *node)
{
	return 1 + node->npacks + node->nsingles;
}

void
skv_node_wipe_key(SkvNode *node)
{
	if (node->sealer.seal_key != NULL)
		skv_key_free(unconstify(SkvKey *, node->sealer.seal_key));
	node->sealer.seal_key = NULL;
}

void
skv_node_free(SkvNode *node)
{
	for (int i = 0; i < item_count(node); i++)
		if (node->items[i].pack != NULL)
			skv_pack_free(node->items[i].pack);
	if (node->sorted != NULL)
		pfree(node->sorted);
	skv_node_wipe_key(node);
	skv_nodes_footprint -= node->footprint;
	if (spare != NULL)
		pfree(spare);
	spare = node;
}

static void
open_item(SkvNode *node, SkvFile *file, int number, uint8 *plain)
{
	if (node->sealer.seal_key == NULL)
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("the securekv key was locked while it was in use"),
						errhint("Call securekv_unlock(), and run the statement again.")));
	if (!skv_open_item(&node->sealer, number, node->contents + node->items[number].offset, plain))
		skv_page_corrupt(file, node->name.block,
						 psprintf("The seal of its item %d is not authentic.", number));
}

/* A section is named by the nonce and tag of its pack's seal, once that is found authentic (C1). */
static SkvOpenedName
section_name(const SkvNode *node, int number, uint32 section)
{
	const SkvItem *item = &node->items[number];
	const uint8 *sealed = node->contents + item->offset + sizeof(SkvItemHeader);
	SkvOpenedName name = {.kind = SKV_OPENED_SECTION, .part = section};

	StaticAssertStmt(SKV_SEAL_OVERHEAD <= sizeof(name.bytes), "they fit a name");
	memcpy(name.bytes, sealed, SKV_NONCE_SIZE);
	memcpy(name.bytes + SKV_NONCE_SIZE, sealed + SKV_NONCE_SIZE + item->stored, SKV_TAG_SIZE);
	return name;
}

static bool
find_section(const SkvPack *pack, uint32 section, SkvSpan piece, uint8 *out)
{
	SkvOpenedName name = section_name(pack->owner, pack->item, section);

	return skv_opened_find_piece(&name, piece.offset, piece.len, out);
}

static void
offer_section(const SkvPack *pack, uint32 section, SkvBytes plain)
{
	const SkvNode *node = pack->owner;
	SkvOpenedName name = section_name(node, pack->item, section);

	if (skv_opened_wants(&name, plain.len))
		skv_opened_keep(&name, plain, node->ticket);
}

static const SkvSectionCache shared_sections = {find_section, offer_section};

SkvPack *
skv_node_open_item(SkvNode *node, SkvFile *file, int number)
{
	SkvItem *item = &node->items[number];
	uint8 plain[SKV_PAGE_CAPACITY];

	Assert(number < item_count(node));
	open_item(node, file, number, plain);
	item->pack = skv_pack_open(node_context, skv_bytes(plain, item->stored));
	item->pack->cache = node->ticket.changes != NULL ? &shared_sections : NULL;
	item->pack->owner = node;
	item->pack->item = number;
	account(node, skv_pack_footprint(item->pack));
	return item->pack;
}

/* Lists the item at the end of what has been taken in. */
static void
take_item(SkvNode *node, SkvFile *file, SkvBytes contents, int number)
{
	SkvItemHeader header = {0};
	size_t left = contents.len - node->len;

	if (left >= SKV_ITEM_OVERHEAD)
		memcpy(&header, contents.data + node->len, sizeof(header));
	if (left < SKV_ITEM_OVERHEAD + header.len || number >= SKV_MAX_ITEMS)
		skv_page_corrupt(file, node->name.block, "An item runs past the end of the page.");
	node->items[number] = (SkvItem){(uint16) node->len, header.len, NULL};
	node->len += SKV_ITEM_OVERHEAD + header.len;
}

void
skv_node_extend(SkvNode *node, SkvFile *file, SkvPage page)
{
	SkvBytes contents = skv_page_contents(page);

	memcpy(node->contents + node->len, contents.data + node->len, contents.len - node->len);
	while (node->npacks < node->header.npacks)
	{
		take_item(node, file, contents, item_count(node));
		node->npacks++;
	}
	while (node->len < contents.len)
	{
		take_item(node, file, contents, item_count(node));
		node->nsingles++;
	}
}

void
skv_node_read(SkvNode *node, SkvFile *file, SkvPage page)
{
	SkvBytes contents = skv_page_contents(page);
	uint8 plain[SKV_PAGE_CAPACITY];
	SkvKey *key;

	if (contents.len < sizeof(SkvNodeHeader))
		skv_page_corrupt(file, page.block, "It is too short for a node.");
	memcpy(&node->header, contents.data, sizeof(SkvNodeHeader));
	node->len = sizeof(SkvNodeHeader);
	node->key_id = page.header->key_id;
	skv_node_extend(node, file, page);

	skv_sealer_bind(&node->sealer, file, page.block, node->header);
	key = skv_key_alloc();
	node->sealer.seal_key = key;
	skv_page_seal_key(file, page, false, key);

	if (node->npacks == 0)
		open_item(node, file, 0, plain);
	else if (skv_pack_count(skv_node_item(node, file, 0)) != node->npacks)
		skv_page_corrupt(file, page.block, "Its directory does not match its packs.");
	if (node->header.level > SKV_MAX_HEIGHT || node->header.nkeys > SKV_MAX_KEY_FIELDS ||
		(node->header.level > 0 && node->npacks == 0))
		skv_page_corrupt(file, page.block, "Its header is impossible.");
}
