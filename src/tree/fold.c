/*
 * fold.c
 *		Folding a leaf's single packs, and edits, into its full packs.
 *
 * Only the packs that gain or lose an entry are decompressed; the others pass
 * through as they are, and are only sealed again.
 */
#include "postgres.h"

#include "tree/fold.h"
#include "tree/search.h"

typedef struct Folder
{
	SkvBuilder *builder;
	SkvTree *tree;
	SkvNode *leaf;
	const SkvEdits *edits;
	int next_edit;
	int64 count;
} Folder;

/* Whether a pack has reached a share, in quarters, of the size that packs aim at. */
static bool
is_large(const Folder *folder, int number, size_t quarters)
{
	const SkvPack *pack = skv_node_item(folder->leaf, folder->tree->file, number);
	size_t room = skv_padded_room(&folder->tree->policy.padding, SKV_PACK_ROOM);

	return skv_pack_raw_size(pack) * 4 >= folder->tree->policy.pack_size * quarters ||
		   skv_pack_encoded_size(pack) * 4 >= room * quarters;
}

static bool
may_keep(const Folder *folder, int number)
{
	const SkvPack *pack = skv_node_item(folder->leaf, folder->tree->file, number);

	/* Only a squeezed pack is so large, and it might not fit beside another directory. */
	if (folder->leaf->items[number].stored > SKV_PACK_ROOM)
		return false;
	return !folder->edits->repack ||
		   (is_large(folder, number, 3) && !skv_awaits_compression(folder->tree, pack));
}

static bool
breaks_within(const Folder *folder, int number)
{
	int64 at = folder->edits->break_at - folder->count;

	return at > 0 && at < skv_pack_count(folder->leaf->items[number].pack);
}

static void
break_if_due(Folder *folder)
{
	if (folder->count > 0 && folder->count == folder->edits->break_at)
		skv_builder_break(folder->builder);
}

static void
keep(Folder *folder, int number)
{
	break_if_due(folder);
	skv_builder_keep(folder->builder, folder->leaf, number);
	folder->count += skv_pack_count(folder->leaf->items[number].pack);
}

static void
add(Folder *folder, SkvEntry entry)
{
	break_if_due(folder);
	skv_builder_add(folder->builder, entry);
	folder->count++;
}

/* Feeds some entries, and among them the edits up to number `end`. */
static void
merge(Folder *folder, SkvRefs entries, int end)
{
	const SkvEdits *edits = folder->edits;
	int next = 0;

	for (; folder->next_edit < end; folder->next_edit++)
	{
		const SkvEntry *edit = &edits->entries[folder->next_edit];
		SkvSpot spot = skv_spot(folder->tree, edit->fields, folder->tree->nkeys, false);
		int stop = next;

		/* The edits of a bulk load often lie side by side. */
		if (next < entries.count && skv_refs_before(&spot, entries.refs + next, 1) == 1)
			stop += skv_refs_before(&spot, entries.refs + next, entries.count - next);
		for (; next < stop; next++)
			add(folder, skv_ref_entry(entries.refs[next], 0));

		if (edits->kind != SKV_EDIT_PUT)
		{
			if (next == entries.count || skv_compare_ref(folder->tree, entries.refs[next],
														 edit->fields, folder->tree->nkeys) != 0)
				skv_page_corrupt(folder->tree->file, folder->leaf->name.block,
								 "Its entries are out of order.");
			next++;
		}
		if (edits->kind != SKV_EDIT_REMOVE)
			add(folder, *edit);
	}
	for (; next < entries.count; next++)
		add(folder, skv_ref_entry(entries.refs[next], 0));
}

/* The number of the first edit that belongs to a later segment. */
static int
end_of_edits(const Folder *folder, int segment)
{
	const SkvEdits *edits = folder->edits;
	SkvField id[SKV_MAX_KEY_FIELDS];
	SkvSpot spot = skv_spot(folder->tree, id, folder->tree->nkeys, false);

	if (segment + 1 >= folder->leaf->npacks || folder->next_edit == edits->count)
		return edits->count;
	skv_ref_fields(skv_node_pack_id(folder->leaf, segment + 1), folder->tree->nkeys, id);
	return folder->next_edit + skv_entries_before(&spot, edits->entries + folder->next_edit,
												  edits->count - folder->next_edit);
}

/* Whether all that a segment gains comes after its full pack. */
static bool
only_follows(const Folder *folder, int segment, SkvRefs singles, int end)
{
	SkvPack *pack = skv_node_item(folder->leaf, folder->tree->file, 1 + segment);
	int nkeys = folder->tree->nkeys;
	SkvField last[SKV_MAX_KEY_FIELDS];

	skv_ref_fields((SkvRef){pack, skv_pack_count(pack) - 1}, nkeys, last);
	if (singles.count > 0 && skv_compare_ref(folder->tree, singles.refs[0], last, nkeys) <= 0)
		return false;
	return folder->next_edit == end ||
		   folder->tree->compare(folder->tree->compare_arg,
								 folder->edits->entries[folder->next_edit].fields, last, nkeys) > 0;
}

static void
fold_segment(Folder *folder, int segment, SkvRefs singles)
{
	int end = end_of_edits(folder, segment);
	bool untouched = singles.count == 0 && folder->next_edit == end;
	SkvRefs entries = {NULL, 0, 0};

	if (folder->leaf->npacks > 0 && may_keep(folder, 1 + segment) &&
		!breaks_within(folder, 1 + segment) &&
		(untouched ||
		 (is_large(folder, 1 + segment, 3) && only_follows(folder, segment, singles, end))))
	{
		keep(folder, 1 + segment);
		entries = singles;
	}
	else
		skv_segment_refs(folder->tree, folder->leaf, singles, segment, &entries);
	merge(folder, entries, end);
}

static void
sift_segment(Folder *folder, int segment, SkvRefs singles)
{
	const SkvEdits *edits = folder->edits;
	SkvRefs entries = {NULL, 0, 0};
	int left = 0;

	skv_segment_refs(folder->tree, folder->leaf, singles, segment, &entries);
	for (int i = 0; i < entries.count; i++)
	{
		if (folder->next_edit < edits->count &&
			skv_ref_starts_with(entries.refs[i], edits->entries[folder->next_edit].fields,
								folder->tree->nkeys))
			folder->next_edit++;
		else
			entries.refs[left++] = entries.refs[i];
	}
	if (left == entries.count && singles.count == 0 && left > 0 && may_keep(folder, 1 + segment))
		keep(folder, 1 + segment);
	else
		for (int i = 0; i < left; i++)
			add(folder, skv_ref_entry(entries.refs[i], 0));
}

int64
skv_fold(SkvBuilder *builder, SkvNode *leaf, const SkvEdits *edits)
{
	Folder folder = {builder, builder->tree, leaf, edits, 0, 0};
	SkvRefs singles = skv_node_singles(folder.tree, leaf);

	if (builder->ratio <= 0 && leaf->npacks > 0)
	{
		const SkvPack *pack = skv_node_item(leaf, folder.tree->file, 1);

		if (skv_pack_codec(pack) == builder->codec && is_large(&folder, 1, 2))
			builder->ratio =
				(double) skv_pack_raw_size(pack) / (double) skv_pack_encoded_size(pack);
	}
	for (int segment = 0; segment < Max(leaf->npacks, 1); segment++)
	{
		SkvRefs own = skv_segment_singles(folder.tree, leaf, singles, segment);

		if (edits->kind == SKV_EDIT_SIFT)
			sift_segment(&folder, segment, own);
		else
			fold_segment(&folder, segment, own);
	}
	if (folder.next_edit < edits->count)
		skv_page_corrupt(folder.tree->file, leaf->name.block, "Its entries are out of order.");
	return folder.count;
}
