/*
 * split.c
 *		Splits that leave single packs as they are.
 *
 * Writers in append mode make room this way, as they never compress.  So does
 * anyone whose fold would need more leaves than one change can hold.
 */
#include "postgres.h"

#include <math.h>

#include "tree/search.h"
#include "tree/split.h"

typedef struct Splitter
{
	SkvTree *tree;
	SkvNode *leaf;
	int nitems;
	SkvPlainItem items[SKV_MAX_ITEMS]; /* the full packs, then the single ones */
} Splitter;

static Splitter *
begin_split(SkvTree *tree, SkvNode *leaf)
{
	Splitter *splitter = palloc(sizeof(Splitter));

	splitter->tree = tree;
	splitter->leaf = leaf;
	splitter->nitems = leaf->npacks + leaf->nsingles;
	for (int i = 0; i < splitter->nitems; i++)
		splitter->items[i] = skv_existing_item(tree->file, leaf, 1 + i);
	return splitter;
}

static bool
precedes(const Splitter *splitter, const SkvField *a, const SkvField *b)
{
	return splitter->tree->compare(splitter->tree->compare_arg, a, b, splitter->tree->nkeys) < 0;
}

/* Adds the single packs to two drafts that have their full ones; false if one overflows. */
static bool
deal_singles(const Splitter *splitter, const SkvField *cut, SkvDrafts *out)
{
	for (int i = splitter->leaf->npacks; i < splitter->nitems; i++)
		skv_draft_add_single(out->drafts[!precedes(splitter, splitter->items[i].id, cut)],
							 splitter->items[i]);
	out->drafts[1]->first = cut;
	return skv_draft_size(out->drafts[0]) <= SKV_PAGE_CAPACITY &&
		   skv_draft_size(out->drafts[1]) <= SKV_PAGE_CAPACITY;
}

static void
begin_drafts(const Splitter *splitter, SkvDrafts *out)
{
	out->count = 2;
	out->drafts[0] = skv_draft_new(splitter->tree, 0);
	out->drafts[1] = skv_draft_new(splitter->tree, 0);
}

/* Whether a single pack's key lies between the first and last keys of a full pack. */
static bool
is_within_pack(const Splitter *splitter, const SkvField *key)
{
	SkvSpot spot = skv_spot(splitter->tree, key, splitter->tree->nkeys, false);
	int segment;
	SkvPack *pack;

	if (splitter->leaf->npacks == 0)
		return false;
	segment = skv_segment_of(&spot, splitter->leaf);
	pack = splitter->leaf->items[1 + segment].pack;
	return precedes(splitter, splitter->items[segment].id, key) &&
		   skv_compare_ref(splitter->tree, (SkvRef){pack, skv_pack_count(pack) - 1}, key,
						   splitter->tree->nkeys) > 0;
}

static int
compare_items(const void *a, const void *b, void *arg)
{
	const SkvTree *tree = arg;

	return tree->compare(tree->compare_arg, (*(const SkvPlainItem *const *) a)->id,
						 (*(const SkvPlainItem *const *) b)->id, tree->nkeys);
}

/* The packID before which a cut comes nearest to the share, or NULL. */
static const SkvField *
choose_cut(const Splitter *splitter, double share)
{
	const SkvPlainItem *sorted[SKV_MAX_ITEMS];
	const SkvField *best = NULL;
	double miss = 0;
	size_t left = 0;

	for (int i = 0; i < splitter->nitems; i++)
		sorted[i] = &splitter->items[i];
	qsort_arg(sorted, splitter->nitems, sizeof(const SkvPlainItem *), compare_items,
			  splitter->tree);

	for (int i = 0; i < splitter->nitems; i++)
	{
		double off = fabs((double) left - share * (double) splitter->leaf->len);
		bool is_single = sorted[i] - splitter->items >= splitter->leaf->npacks;

		if (i > 0 && (best == NULL || off < miss) &&
			!(is_single && is_within_pack(splitter, sorted[i]->id)))
		{
			best = sorted[i]->id;
			miss = off;
		}
		left += SKV_ITEM_OVERHEAD + sorted[i]->stored;
	}
	return best;
}

bool
skv_split_as_is(SkvTree *tree, SkvNode *leaf, double share, SkvDrafts *out)
{
	Splitter *splitter = begin_split(tree, leaf);
	const SkvField *cut = choose_cut(splitter, share);

	if (cut == NULL)
		return false;
	begin_drafts(splitter, out);
	for (int i = 0; i < leaf->npacks; i++)
	{
		SkvDraft *draft = out->drafts[!precedes(splitter, splitter->items[i].id, cut)];

		skv_draft_add_pack(draft, splitter->items[i]);
		draft->unmerged |= skv_awaits_compression(tree, leaf->items[1 + i].pack);
	}
	return deal_singles(splitter, cut, out);
}

/* Gives a draft some rows of the pack, in the pack's own codec, under which they are known to be
 * small. */
static bool
add_part(SkvTree *tree, const SkvItem *whole, int first, int end, SkvDraft *draft)
{
	SkvPack *pack = whole->pack;
	SkvEntry *entries = palloc((end - first) * sizeof(SkvEntry));
	uint8 *encoded = palloc(SKV_PAGE_CAPACITY);
	SkvPlainItem item;

	for (int row = first; row < end; row++)
		entries[row - first] = skv_ref_entry((SkvRef){pack, row}, 0);
	item.id = entries[0].fields;
	item.encoded = skv_bytes(encoded, skv_pack_encode(entries, end - first, skv_pack_codec(pack),
													  encoded, SKV_PAGE_CAPACITY));

	/* If the padding has grown since the pack was written, its parts are only rounded. */
	item.stored = skv_stored_size(&tree->policy.padding, 0, item.encoded.len);
	if (item.stored > Max(item.encoded.len, whole->stored))
		item.stored = TYPEALIGN(SKV_COARSE_PADDING, item.encoded.len);
	if (item.stored > skv_draft_room(draft, item.id))
		return false;
	skv_draft_add_pack(draft, item);
	draft->unmerged = true;
	return true;
}

static bool
try_cut(const Splitter *splitter, int row, const SkvField *cut, SkvDrafts *out)
{
	const SkvItem *whole = &splitter->leaf->items[1];
	SkvPack *pack = whole->pack;

	begin_drafts(splitter, out);
	return row > 0 && row < skv_pack_count(pack) &&
		   add_part(splitter->tree, whole, 0, row, out->drafts[0]) &&
		   add_part(splitter->tree, whole, row, skv_pack_count(pack), out->drafts[1]) &&
		   deal_singles(splitter, cut, out);
}

/* Tries the middle entry first, and then ever further from it. */
bool
skv_split_through_pack(SkvTree *tree, SkvNode *leaf, SkvDrafts *out)
{
	Splitter *splitter;
	SkvRefs entries;

	if (leaf->npacks != 1)
		return false;
	splitter = begin_split(tree, leaf);
	entries = skv_node_refs(tree, leaf);

	for (int i = 0; i < entries.count; i++)
	{
		int at = entries.count / 2 + (i % 2 == 0 ? i / 2 : -(i + 1) / 2);
		int row = 0;

		for (int j = 0; j < at; j++)
			row += entries.refs[j].pack == leaf->items[1].pack;
		if (try_cut(splitter, row, skv_ref_entry(entries.refs[at], tree->nkeys).fields, out))
			return true;
	}
	return false;
}
