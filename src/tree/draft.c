/*
 * draft.c
 *		Laying out one node, and sealing it.
 */
#include "postgres.h"

#include "cascade/keys.h"
#include "tree/draft.h"
#include "tree/search.h"

/* The most that laying keys out by column adds to their sizes by row. */
#define DIRECTORY_SLACK(nkeys) (16 + 9 * (size_t) (nkeys))

/* The room that puts leave in an inner node, if its tree must not be compressed. */
#define INNER_RESERVE (SKV_PAGE_CAPACITY / 16)

static SkvDraft *
new_draft(SkvNodeHeader header, bool padded)
{
	SkvDraft *draft = palloc(sizeof(SkvDraft));

	memset(draft, 0, offsetof(SkvDraft, items));
	draft->header = header;
	draft->header.npacks = 0;
	draft->padded = padded;
	return draft;
}

SkvDraft *
skv_draft_new(const SkvTree *tree, int level)
{
	SkvNodeHeader header = {(uint8) tree->number, (uint8) level, (uint8) tree->nkeys, 0};

	return new_draft(header, tree->policy.padding.ntiers > 0);
}

static size_t
round_up(size_t len, size_t unit)
{
	return (len + unit - 1) / unit * unit;
}

/* Only a pack of one entry can outgrow the largest tier; it takes a multiple of that. */
size_t
skv_stored_size(const SkvPadding *padding, int level, size_t len)
{
	size_t largest;

	if (padding->ntiers == 0)
		return len;
	if (level > 0)
		return round_up(len, SKV_COARSE_PADDING);
	largest = skv_padded_room(padding, SKV_PACK_ROOM);
	if (len <= largest)
		return skv_padded_size(padding, len, largest);
	return Max(len, Min(round_up(len, Max(largest, 1)), SKV_PACK_ROOM));
}

SkvPlainItem
skv_single_item(const SkvTree *tree, int level, const SkvEntry *entry)
{
	size_t len = skv_entry_size(entry);
	uint8 *encoded = palloc(len);
	SkvPlainItem item = {
		{encoded, len}, skv_stored_size(&tree->policy.padding, level, len), entry->fields};

	skv_pack_encode(entry, 1, SKV_CODEC_NONE, encoded, len);
	return item;
}

SkvPlainItem
skv_existing_item(SkvFile *file, SkvNode *node, int number)
{
	SkvRef first = {skv_node_item(node, file, number), 0};
	SkvRef id = number <= node->npacks ? skv_node_pack_id(node, number - 1) : first;
	SkvPlainItem item = {first.pack->encoded, node->items[number].stored,
						 skv_ref_entry(id, node->header.nkeys).fields};

	return item;
}

static size_t
id_size(const SkvDraft *draft, const SkvField *id)
{
	SkvEntry key = {unconstify(SkvField *, id), draft->header.nkeys};

	return skv_entry_size(&key);
}

static size_t
size_with_ids(const SkvDraft *draft, size_t id_bytes)
{
	size_t directory = id_bytes > 0 ? id_bytes + DIRECTORY_SLACK(draft->header.nkeys) : 0;

	if (draft->padded)
		directory = round_up(directory, SKV_COARSE_PADDING);
	return sizeof(SkvNodeHeader) + SKV_ITEM_OVERHEAD + directory + draft->item_bytes;
}

size_t
skv_draft_size(const SkvDraft *draft)
{
	return size_with_ids(draft, draft->id_bytes);
}

size_t
skv_draft_room(const SkvDraft *draft, const SkvField *id)
{
	size_t size = size_with_ids(draft, draft->id_bytes + id_size(draft, id)) + SKV_ITEM_OVERHEAD;

	if (draft->header.npacks >= SKV_NODE_PACKS || size >= SKV_PAGE_CAPACITY)
		return 0;
	return SKV_PAGE_CAPACITY - size;
}

static void
add_item(SkvDraft *draft, SkvPlainItem item)
{
	if (draft->nitems == SKV_MAX_ITEMS)
		elog(ERROR, "too many packs for one securekv page");
	draft->items[draft->nitems++] = item;
	draft->item_bytes += SKV_ITEM_OVERHEAD + item.stored;
}

void
skv_draft_add_pack(SkvDraft *draft, SkvPlainItem item)
{
	Assert(draft->nitems == draft->header.npacks);
	if (draft->nitems == 0)
		draft->first = item.id;
	add_item(draft, item);
	draft->header.npacks++;
	draft->id_bytes += id_size(draft, item.id);
}

void
skv_draft_add_single(SkvDraft *draft, SkvPlainItem item)
{
	add_item(draft, item);
	draft->unmerged = draft->header.level == 0;
}

SkvDraft *
skv_draft_of_node(SkvFile *file, SkvNode *node)
{
	bool padded = node->npacks > 0 && node->items[0].stored % SKV_COARSE_PADDING == 0;
	SkvDraft *draft = new_draft(node->header, padded);

	for (int i = 1; i <= node->npacks; i++)
		skv_draft_add_pack(draft, skv_existing_item(file, node, i));
	for (int i = 1; i <= node->nsingles; i++)
		skv_draft_add_single(draft, skv_existing_item(file, node, node->npacks + i));
	draft->first = NULL;
	return draft;
}

SkvDraft *
skv_draft_inner(const SkvTree *tree, int level, const SkvEntry *entries, int count, bool tight)
{
	SkvDraft *draft = skv_draft_new(tree, level);
	SkvEntry *stored = palloc(count * sizeof(SkvEntry));
	uint8 *encoded = palloc(SKV_PAGE_CAPACITY);
	bool may_compress = tree->policy.codec != SKV_CODEC_NONE;
	SkvPlainItem item;
	size_t room;

	if (level > SKV_MAX_HEIGHT)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("a securekv tree cannot grow past %d levels", SKV_MAX_HEIGHT),
						errhint("Use shorter keys, or rebuild with VACUUM FULL.")));

	memcpy(stored, entries, count * sizeof(SkvEntry));
	stored[0].fields = palloc0((tree->nkeys + 1) * sizeof(SkvField));
	stored[0].fields[tree->nkeys] = entries[0].fields[tree->nkeys];

	item.id = stored[0].fields;
	item.encoded = skv_bytes(
		encoded, skv_pack_encode(stored, count, SKV_CODEC_NONE, encoded, SKV_PAGE_CAPACITY));
	item.stored = skv_stored_size(&tree->policy.padding, level, item.encoded.len);
	room = skv_draft_room(draft, item.id) - (tight || may_compress ? 0 : INNER_RESERVE);

	/* It is padded to fill its page, so the next put splits it. */
	if (item.stored > room && tight && may_compress && item.encoded.len <= 2 * room)
	{
		item.encoded.len = skv_pack_encode(stored, count, SKV_CODEC_ZSTD, encoded, room);
		item.stored = Max(item.encoded.len, room);
	}
	if (item.stored > room)
		return NULL;
	skv_draft_add_pack(draft, item);
	draft->first = entries[0].fields;
	return draft;
}

static SkvPlainItem
directory_item(const SkvDraft *draft, uint8 *space)
{
	SkvEntry ids[UINT8_MAX];
	SkvPlainItem item = {{space, 0}, 0, NULL};

	for (int i = 0; i < draft->header.npacks; i++)
		ids[i] = (SkvEntry){unconstify(SkvField *, draft->items[i].id), draft->header.nkeys};
	if (draft->header.npacks > 0)
		item.encoded.len =
			skv_pack_encode(ids, draft->header.npacks, SKV_CODEC_NONE, space, SKV_PAGE_CAPACITY);
	item.stored = draft->padded ? round_up(item.encoded.len, SKV_COARSE_PADDING) : item.encoded.len;
	return item;
}

size_t
skv_draft_seal(const SkvDraft *draft, const SkvFile *file, BlockNumber block, const SkvKey *key,
			   uint8 *contents)
{
	uint8 space[SKV_PAGE_CAPACITY];
	SkvPlainItem directory = directory_item(draft, space);
	SkvKey *seal_key = skv_scratch_key();
	SkvKey *label_key = skv_scratch_key();
	SkvSealer sealer = {.seal_key = seal_key};
	size_t len = sizeof(SkvNodeHeader);

	if (len + SKV_ITEM_OVERHEAD + directory.stored + draft->item_bytes > SKV_PAGE_CAPACITY)
		elog(ERROR, "securekv node does not fit its page");

	skv_sealer_bind(&sealer, file, block, draft->header);
	skv_derive_seal_key(key, seal_key);
	if (draft->header.npacks > 0)
		skv_derive_label_key(key, label_key);

	memcpy(contents, &draft->header, sizeof(SkvNodeHeader));
	len += skv_seal_item(&sealer, NULL, 0, &directory, contents + len);
	for (int i = 0; i < draft->nitems; i++)
		len += skv_seal_item(&sealer, label_key, 1 + i, &draft->items[i], contents + len);
	return len;
}
