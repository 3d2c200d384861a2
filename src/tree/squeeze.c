/*
 * squeeze.c
 *		Keeping a leaf to one page when the usual packs would overflow it.
 *
 * A pack can grow by losing an entry: a gap in a run of numbers costs more than
 * the run did.  A purge may be all that can relieve a full volume, so it must not
 * split the leaf for that.  Larger packs compress better and have less overhead,
 * so their number is halved until they fit, and the last try compresses harder.
 * The next fold cuts them to the usual size again.
 */
#include "postgres.h"

#include "tree/search.h"
#include "tree/squeeze.h"

typedef struct Squeezer
{
	SkvTree *tree;
	SkvCodec codec;
	bool hard;
	SkvEntry *entries;
	int count;
	int npacks; /* that they came in */
	size_t raw_size;
} Squeezer;

static void
gather(Squeezer *squeezer, SkvPlainItem item)
{
	SkvRef ref = {skv_pack_open(CurrentMemoryContext, item.encoded), 0};
	int count = skv_pack_count(ref.pack);

	squeezer->entries = repalloc(squeezer->entries, (squeezer->count + count) * sizeof(SkvEntry));
	for (; ref.row < count; ref.row++)
		squeezer->entries[squeezer->count++] = skv_ref_entry(ref, 0);
	squeezer->raw_size += skv_pack_raw_size(ref.pack);
	squeezer->npacks++;
}

/* A pack that has no tier within the room takes all of that, which tells as little of its size. */
static bool
add_pack(const Squeezer *squeezer, SkvDraft *draft, const SkvEntry *entries, int count)
{
	const SkvPadding *padding = &squeezer->tree->policy.padding;
	size_t room = skv_draft_room(draft, entries[0].fields);
	uint8 *out = palloc(room);
	size_t len = squeezer->hard ? skv_pack_encode_hard(entries, count, out, room)
								: skv_pack_encode(entries, count, squeezer->codec, out, room);
	SkvPlainItem item = {{out, len}, len, entries[0].fields};

	if (len > room)
		return false;
	if (padding->ntiers > 0)
		item.stored = len > SKV_PACK_ROOM ? room : Min(skv_stored_size(padding, 0, len), room);
	skv_draft_add_pack(draft, item);
	return true;
}

/* A leaf of about so many packs, or of as few as their limits allow; NULL if they do not fit. */
static SkvDraft *
try_leaf(const Squeezer *squeezer, int npacks)
{
	size_t goal = Min(squeezer->raw_size / npacks, SKV_MAX_PACK_RAW - SKV_MAX_ENTRY_SIZE);
	SkvDraft *draft = skv_draft_new(squeezer->tree, 0);

	for (int first = 0, end = 0; first < squeezer->count; first = end)
	{
		int most = Min(squeezer->count, first + SKV_MAX_PACK_ENTRIES);

		for (size_t raw = 0; end < most && raw <= goal; end++)
			raw += skv_entry_size(&squeezer->entries[end]);
		if (!add_pack(squeezer, draft, squeezer->entries + first, end - first))
			return NULL;
	}
	return draft;
}

void
skv_squeeze(SkvTree *tree, SkvNode *leaf, SkvDrafts *drafts)
{
	Squeezer squeezer = {.tree = tree, .codec = tree->policy.codec, .entries = palloc(0)};
	SkvDraft *draft = NULL;

	/* A table that no longer compresses may still have leaves that were filled while it did. */
	if (squeezer.codec == SKV_CODEC_NONE && leaf->npacks > 0)
		squeezer.codec = skv_pack_codec(skv_node_item(leaf, tree->file, 1));
	for (int i = 0; i < drafts->count; i++)
		for (int j = 0; j < drafts->drafts[i]->nitems; j++)
			gather(&squeezer, drafts->drafts[i]->items[j]);

	for (int npacks = Min(squeezer.npacks / 2, SKV_NODE_PACKS); npacks > 0 && draft == NULL;
		 npacks /= 2)
		draft = try_leaf(&squeezer, npacks);
	squeezer.hard = squeezer.codec != SKV_CODEC_NONE;
	if (draft == NULL && squeezer.hard)
		draft = try_leaf(&squeezer, 1);
	if (draft != NULL)
		*drafts = (SkvDrafts){1, {draft}};
}
