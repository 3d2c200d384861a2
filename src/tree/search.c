/*
 * search.c
 *		Binary searches over a node's directory, full packs and single packs.
 */
#include "postgres.h"

#include "tree/search.h"

/* So many single packs cost less to open than a full one. */
#define FEW_SINGLES 2

static const SkvRef no_ref = {NULL, 0};

int
skv_compare_ref(SkvTree *tree, SkvRef ref, const SkvField *key, int nfields)
{
	SkvField fields[SKV_MAX_KEY_FIELDS];
	int order = nfields > 0 ? skv_compare_quickly(tree, skv_ref_field(ref, 0), key[0]) : 0;

	if (order != 0)
		return order;
	skv_ref_fields(ref, nfields, fields);
	return tree->compare(tree->compare_arg, fields, key, nfields);
}

bool
skv_ref_starts_with(SkvRef ref, const SkvField *key, int nfields)
{
	for (int i = nfields - 1; i >= 0; i--)
		if (!skv_same_field(skv_ref_field(ref, i), key[i]))
			return false;
	return true;
}

static inline bool
key_is_before(const SkvSpot *spot, const SkvField *key)
{
	int order;

	if (spot->before != NULL)
		return spot->before(spot->arg, key);
	if (spot->nfields == 0)
		return spot->after;
	order = spot->tree->compare(spot->tree->compare_arg, key, spot->key, spot->nfields);
	return order < 0 || (order == 0 && spot->after);
}

static pg_noinline bool
whole_key_is_before(const SkvSpot *spot, SkvRef ref)
{
	SkvField fields[SKV_MAX_KEY_FIELDS];

	skv_ref_fields(ref, spot->before != NULL ? spot->tree->nkeys : spot->nfields, fields);
	return key_is_before(spot, fields);
}

static pg_attribute_always_inline bool
is_before(const SkvSpot *spot, SkvRef ref)
{
	int order = spot->key != NULL && spot->nfields > 0
					? skv_compare_quickly(spot->tree, skv_ref_field(ref, 0), spot->key[0])
					: 0;

	return order != 0 ? order < 0 : whole_key_is_before(spot, ref);
}

/* The first row, from `low` on, that does not lie before a place. */
static int
search_pack(const SkvSpot *spot, SkvPack *pack, int low)
{
	int high = skv_pack_count(pack);

	while (low < high)
	{
		SkvRef middle = {pack, (low + high) / 2};

		if (is_before(spot, middle))
			low = middle.row + 1;
		else
			high = middle.row;
	}
	return low;
}

int
skv_rows_before(const SkvSpot *spot, SkvPack *pack)
{
	return search_pack(spot, pack, 0);
}

int
skv_refs_before(const SkvSpot *spot, const SkvRef *refs, int count)
{
	int low = 0;

	while (low < count)
	{
		int middle = (low + count) / 2;

		if (is_before(spot, refs[middle]))
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

int
skv_entries_before(const SkvSpot *spot, const SkvEntry *entries, int count)
{
	int low = 0;

	while (low < count)
	{
		int middle = low + (count - low) / 2;

		if (key_is_before(spot, entries[middle].fields))
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

/* The place just before an entry, whose key is gathered into `key`. */
static SkvSpot
spot_of_ref(SkvTree *tree, SkvRef ref, SkvField *key)
{
	skv_ref_fields(ref, tree->nkeys, key);
	return skv_spot(tree, key, tree->nkeys, false);
}

SkvRefs
skv_node_singles(SkvTree *tree, SkvNode *node)
{
	if (node->nsorted < node->nsingles)
		node->sorted =
			skv_node_realloc(node, node->sorted, TYPEALIGN(16, node->nsingles) * sizeof(SkvRef));
	while (node->nsorted < node->nsingles)
	{
		SkvRef single = {skv_node_item(node, tree->file, 1 + node->npacks + node->nsorted), 0};
		SkvField key[SKV_MAX_KEY_FIELDS];
		SkvSpot spot = spot_of_ref(tree, single, key);
		int at = node->nsorted;

		/* They often arrive in order. */
		if (at > 0 && !is_before(&spot, node->sorted[at - 1]))
			at = skv_refs_before(&spot, node->sorted, at - 1);
		memmove(node->sorted + at + 1, node->sorted + at, (node->nsorted - at) * sizeof(SkvRef));
		node->sorted[at] = single;
		node->nsorted++;
	}
	return (SkvRefs){node->sorted, node->nsorted, 0};
}

int
skv_segment_of(const SkvSpot *spot, SkvNode *node)
{
	return node->npacks <= 1 ? 0 : search_pack(spot, node->items[0].pack, 1) - 1;
}

int
skv_packed_before(const SkvSpot *spot, SkvNode *node)
{
	int segment = skv_segment_of(spot, node);
	int count = 0;

	if (node->npacks == 0)
		return 0;
	for (int i = 0; i < segment; i++)
		count += skv_pack_count(skv_node_item(node, spot->tree->file, 1 + i));
	return count + search_pack(spot, skv_node_item(node, spot->tree->file, 1 + segment), 0);
}

static int
singles_before_pack(SkvTree *tree, SkvNode *node, SkvRefs singles, int pack)
{
	SkvField key[SKV_MAX_KEY_FIELDS];
	SkvSpot spot;

	if (pack == 0 || singles.count == 0)
		return 0;
	if (pack >= node->npacks)
		return singles.count;
	spot = spot_of_ref(tree, skv_node_pack_id(node, pack), key);
	return skv_refs_before(&spot, singles.refs, singles.count);
}

SkvRefs
skv_segment_singles(SkvTree *tree, SkvNode *node, SkvRefs singles, int segment)
{
	int first = singles_before_pack(tree, node, singles, segment);
	int end = singles_before_pack(tree, node, singles, segment + 1);

	return (SkvRefs){end > first ? singles.refs + first : NULL, Max(end - first, 0), 0};
}

static void
reserve_refs(SkvRefs *out, int more)
{
	if (out->refs != NULL && out->count + more <= out->capacity)
		return;
	out->capacity = Max(Max(out->count + more, 2 * out->capacity), 16);
	out->refs = out->refs == NULL ? palloc(out->capacity * sizeof(SkvRef))
								  : repalloc(out->refs, out->capacity * sizeof(SkvRef));
}

void
skv_refs_append(SkvRefs *out, SkvRefs more)
{
	reserve_refs(out, more.count);
	if (more.count > 0)
		memcpy(out->refs + out->count, more.refs, more.count * sizeof(SkvRef));
	out->count += more.count;
}

void
skv_segment_refs(SkvTree *tree, SkvNode *node, SkvRefs singles, int segment, SkvRefs *out)
{
	SkvPack *pack = node->npacks > 0 ? skv_node_item(node, tree->file, 1 + segment) : NULL;
	int nrows = pack != NULL ? skv_pack_count(pack) : 0;
	int least = node->header.level > 0 && segment == 0; /* the separator that is never compared */
	int row = 0;
	SkvRef *next;

	reserve_refs(out, nrows + singles.count);
	next = out->refs + out->count;
	for (int i = 0; i <= singles.count; i++)
	{
		int end = nrows;

		if (i < singles.count && row < nrows)
		{
			SkvField key[SKV_MAX_KEY_FIELDS];
			SkvSpot spot = spot_of_ref(tree, singles.refs[i], key);

			/* Single packs often lie side by side. */
			end = Max(row, least);
			if (end < nrows && is_before(&spot, (SkvRef){pack, end}))
				end = search_pack(&spot, pack, end + 1);
		}
		for (; row < end; row++)
			*next++ = (SkvRef){pack, row};
		if (i < singles.count)
			*next++ = singles.refs[i];
	}
	out->count += nrows + singles.count;
}

SkvRefs
skv_node_refs(SkvTree *tree, SkvNode *node)
{
	SkvRefs singles = skv_node_singles(tree, node);
	SkvRefs all = {NULL, 0, 0};

	for (int segment = 0; segment < Max(node->npacks, 1); segment++)
		skv_segment_refs(tree, node, skv_segment_singles(tree, node, singles, segment), segment,
						 &all);
	return all;
}

/* The lesser, or the greater, of two entries, of which either may be missing. */
static SkvRef
pick_ref(SkvTree *tree, SkvRef a, SkvRef b, bool greater)
{
	SkvField key[SKV_MAX_KEY_FIELDS];

	if (a.pack == NULL || b.pack == NULL)
		return a.pack != NULL ? a : b;
	skv_ref_fields(b, tree->nkeys, key);
	return (skv_compare_ref(tree, a, key, tree->nkeys) > 0) == greater ? a : b;
}

SkvRef
skv_node_end(SkvTree *tree, SkvNode *node, bool last)
{
	SkvRefs singles = skv_node_singles(tree, node);
	SkvRef single = singles.count > 0 ? singles.refs[last ? singles.count - 1 : 0] : no_ref;
	SkvRef packed = no_ref;

	if (node->npacks > 0)
	{
		packed.pack = skv_node_item(node, tree->file, last ? node->npacks : 1);
		packed.row = last ? skv_pack_count(packed.pack) - 1 : 0;
	}
	return pick_ref(tree, packed, single, last);
}

/* Single packs that are open show a leaf that this backend keeps coming back to. */
SkvRef
skv_node_guess(const SkvSpot *spot, SkvNode *node)
{
	SkvRef guess;

	if (node->npacks == 0 || (node->nsingles > 0 && node->nsingles - node->nsorted <= FEW_SINGLES))
		return no_ref;
	guess.pack = skv_node_item(node, spot->tree->file, 1 + skv_segment_of(spot, node));
	guess.row = search_pack(spot, guess.pack, 0) - 1;
	return guess.row >= 0 ? guess : no_ref;
}

bool
skv_node_find_between(SkvNode *node, const SkvSpot *low, const SkvSpot *high, SkvForbids visit,
					  void *arg)
{
	SkvTree *tree = high->tree;
	SkvRefs singles = skv_node_singles(tree, node);

	/* Single packs first, and from the last: the newest entry is the likeliest to be wanted. */
	for (int i = skv_refs_before(high, singles.refs, singles.count) - 1;
		 i >= 0 && !is_before(low, singles.refs[i]); i--)
		if (visit(arg, singles.refs[i]))
			return true;

	for (int segment = node->npacks > 0 ? skv_segment_of(high, node) : -1; segment >= 0; segment--)
	{
		SkvRef ref = {skv_node_item(node, tree->file, 1 + segment), 0};

		for (ref.row = search_pack(high, ref.pack, 0) - 1; ref.row >= 0; ref.row--)
		{
			if (is_before(low, ref))
				return false;
			if (visit(arg, ref))
				return true;
		}
		if (low->key == high->key && high->nfields == tree->nkeys)
			break;
	}
	return false;
}

bool
skv_node_find(SkvTree *tree, SkvNode *node, const SkvField *key, int nfields, SkvForbids visit,
			  void *arg)
{
	SkvSpot low = skv_spot(tree, key, nfields, false);
	SkvSpot high = skv_spot(tree, key, nfields, true);

	return skv_node_find_between(node, &low, &high, visit, arg);
}

BlockNumber
skv_child_block(SkvTree *tree, SkvNode *node, SkvField field)
{
	BlockNumber block;

	if (field.len != sizeof(block))
		skv_page_corrupt(tree->file, node->name.block, "A separator points to no block.");
	memcpy(&block, field.data, sizeof(block));
	return block;
}

static pg_noinline SkvChoice
choose_by_path(SkvTree *tree, SkvPath *path, SkvNode *node)
{
	SkvRefs children = skv_node_refs(tree, node);
	int at = Min(path->child[node->header.level], children.count - 1);
	SkvChoice choice;

	if (at < 0)
		skv_page_corrupt(tree->file, node->name.block, "It is an inner node with no child.");
	path->child[node->header.level] = at;
	path->nchildren[node->header.level] = children.count;
	choice.child = skv_child_block(tree, node, skv_ref_field(children.refs[at], tree->nkeys));
	choice.low = at > 0 ? children.refs[at] : no_ref;
	choice.high = at + 1 < children.count ? children.refs[at + 1] : no_ref;
	pfree(children.refs);
	return choice;
}

static SkvChoice
choose_by_key(const SkvSpot *spot, SkvNode *node)
{
	SkvTree *tree = spot->tree;
	SkvRefs singles = skv_node_singles(tree, node);
	int single = skv_refs_before(spot, singles.refs, singles.count);
	int segment = skv_segment_of(spot, node);
	SkvPack *pack = skv_node_item(node, tree->file, 1 + segment);
	int row = search_pack(spot, pack, 1);
	SkvChoice choice = {InvalidBlockNumber, no_ref, no_ref};
	SkvRef chosen = {pack, row - 1};

	if (segment > 0 || row > 1)
		choice.low = chosen;
	if (row < skv_pack_count(pack))
		choice.high = (SkvRef){pack, row};
	else if (segment + 1 < node->npacks)
		choice.high = skv_node_pack_id(node, segment + 1);

	if (single > 0)
		chosen = choice.low = pick_ref(tree, choice.low, singles.refs[single - 1], true);
	if (single < singles.count)
		choice.high = pick_ref(tree, choice.high, singles.refs[single], false);
	choice.child = skv_child_block(tree, node, skv_ref_field(chosen, tree->nkeys));
	return choice;
}

SkvChoice
skv_node_choose(const SkvSpot *spot, SkvNode *node)
{
	return unlikely(spot->path != NULL) ? choose_by_path(spot->tree, spot->path, node)
										: choose_by_key(spot, node);
}

SkvEntry
skv_ref_entry(SkvRef ref, int nfields)
{
	SkvEntry entry;

	entry.nfields = nfields > 0 ? nfields : skv_ref_nfields(ref);
	entry.fields = palloc(entry.nfields * sizeof(SkvField));
	skv_ref_fields(ref, entry.nfields, entry.fields);
	return entry;
}
