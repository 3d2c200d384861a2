/*
 * builder.c
 *		Cutting entries into packs that suit both the policy and the page.
 *
 * A pack aims at the policy's raw size, is split past one and a half times
 * that, and never takes more than half a page.  How many entries will fit is
 * guessed from the last pack's ratio, and corrected by compressing again.
 */
#include "postgres.h"

#include <math.h>

#include "tree/builder.h"
#include "tree/search.h"

/* Less room than this is not worth a pack. */
#define LEAST_ROOM 200

/* A full pack is opened and cut in two rather than leave more of a page than this empty. */
#define MOST_WASTE (SKV_PAGE_CAPACITY / 12)

/* Each scattered put has its pack compressed again, unless it shares that with another. */
#define ROOMY_PACKS (SKV_NODE_SINGLES / 4)

/* Small packs are cheap to compress, so their number splits no leaf that holds less than this. */
#define ROOMY_RAW_BYTES (ROOMY_PACKS * 8192)

/* But each entry costs, however small, and a fold of scattered puts lays out nearly all anew. */
#define ROOMY_ENTRIES 1536

/* A leaf that removals leave emptier than this is marked for the next merge. */
#define UNDERFULL 0.3

/* New separators must fit a parent that has one child. */
#define SEPARATOR_BUDGET (2 * SKV_MAX_KEY_SIZE)

void
skv_builder_begin(SkvBuilder *builder, SkvTree *tree, SkvLayoutGoal goal, SkvCodec codec)
{
	memset(builder, 0, sizeof(*builder));
	builder->tree = tree;
	builder->goal = goal;
	builder->codec = codec;
	builder->most_leaves = SKV_MAX_DRAFTS;
	builder->ratio = codec == SKV_CODEC_NONE ? 1 : 0;
	builder->max_pending = 256;
	builder->pending = palloc(builder->max_pending * sizeof(SkvEntry));
	builder->pending_sizes = palloc(builder->max_pending * sizeof(size_t));
}

bool
skv_awaits_compression(const SkvTree *tree, const SkvPack *pack)
{
	SkvCodec codec = skv_pack_codec(pack);

	return codec != tree->policy.codec && tree->policy.codec != SKV_CODEC_NONE &&
		   (codec == SKV_CODEC_NONE || codec == SKV_QUICK_CODEC);
}

void
skv_builder_add(SkvBuilder *builder, SkvEntry entry)
{
	if (builder->npending == builder->max_pending)
	{
		builder->max_pending *= 2;
		builder->pending = repalloc(builder->pending, builder->max_pending * sizeof(SkvEntry));
		builder->pending_sizes =
			repalloc(builder->pending_sizes, builder->max_pending * sizeof(size_t));
	}
	builder->pending_sizes[builder->npending] = skv_entry_size(&entry);
	builder->pending[builder->npending++] = entry;
}

static SkvDraft *
last_draft(const SkvBuilder *builder)
{
	return builder->out.count > 0 ? builder->out.drafts[builder->out.count - 1] : NULL;
}

/* Starts a leaf whose least key is `id`, unless the drafts are used up. */
static bool
start_draft(SkvBuilder *builder, const SkvField *id)
{
	SkvEntry separator = {unconstify(SkvField *, id), builder->tree->nkeys};

	if (builder->out.count > 0)
		builder->separator_bytes += skv_entry_size(&separator);
	if (builder->out.count == SKV_MAX_DRAFTS || builder->separator_bytes > SEPARATOR_BUDGET)
		builder->overflowed = true;
	else
		builder->out.drafts[builder->out.count++] = skv_draft_new(builder->tree, 0);
	return !builder->overflowed;
}

static size_t
room_for(const SkvBuilder *builder, const SkvField *id)
{
	SkvDraft *draft = last_draft(builder);

	return draft != NULL && !builder->broken ? skv_draft_room(draft, id) : 0;
}

static void
place(SkvBuilder *builder, SkvPlainItem item, int count, bool awaits_compression)
{
	if (builder->overflowed ||
		(item.stored > room_for(builder, item.id) && !start_draft(builder, item.id)))
		return;
	builder->broken = false;
	skv_draft_add_pack(last_draft(builder), item);
	last_draft(builder)->unmerged |= awaits_compression;
	builder->placed += count;
}

/* The most that the next pack may take before padding. */
static size_t
pack_room(const SkvBuilder *builder, const SkvField *id)
{
	const SkvPadding *padding = &builder->tree->policy.padding;
	size_t room = 0;

	if (builder->goal == SKV_LAY_FULL)
		room = skv_padded_room(padding, Min(room_for(builder, id), SKV_PACK_ROOM));
	return room >= LEAST_ROOM ? room : skv_padded_room(padding, SKV_PACK_ROOM);
}

/*
 * The raw size at which a whole number of packs fills the rest of the leaf.  A
 * small pack in the last corner would compress badly.
 */
static double
tiling_size(const SkvBuilder *builder, const SkvField *id)
{
	double target = builder->tree->policy.pack_size;
	double space = (double) room_for(builder, id);
	double packs;

	if (builder->goal != SKV_LAY_FULL || builder->ratio <= 0 ||
		builder->tree->policy.padding.ntiers > 0)
		return target;
	if (space < LEAST_ROOM)
		space = SKV_PAGE_CAPACITY;
	packs = Max(rint(space * builder->ratio / target), ceil(space / SKV_PACK_ROOM));
	return Min(space * builder->ratio / packs, 1.5 * target);
}

/* How many raw bytes to try in the next pack, of `left` that remain, if `fits` is the most. */
static size_t
raw_goal(const SkvBuilder *builder, const SkvField *id, size_t left, double fits)
{
	double target = Max(Min(tiling_size(builder, id), fits), 1);

	if ((double) left <= Min(1.5 * builder->tree->policy.pack_size, fits))
		return left;
	if (builder->goal == SKV_LAY_FULL)
		return (size_t) target;
	return (size_t) ((double) left / Max(2, ceil((double) left / target)));
}

/* Packs some of the pending entries from `first` on, and returns how many. */
static int
cut_pack(SkvBuilder *builder, int first, size_t *left)
{
	const SkvEntry *entries = builder->pending + first;
	const size_t *sizes = builder->pending_sizes + first;
	size_t room = pack_room(builder, entries[0].fields);
	int most = Min(builder->npending - first, SKV_MAX_PACK_ENTRIES);
	uint8 *encoded = palloc(SKV_PACK_ROOM);
	SkvPlainItem item = {{encoded, 0}, 0, entries[0].fields};
	double ratio = builder->ratio;
	size_t raw;
	int count;

	do
	{
		double fits = ratio > 0 ? (double) room * ratio * 0.97 : (double) *left;
		size_t goal = raw_goal(builder, item.id, *left, fits);

		raw = sizes[0];
		for (count = 1; count < most && raw + sizes[count] <= goal; count++)
			raw += sizes[count];
		item.encoded.len = skv_pack_encode(entries, count, builder->codec, encoded, SKV_PACK_ROOM);
		ratio = (double) raw / (double) item.encoded.len;
		most = count - 1;
	} while (item.encoded.len > room && count > 1);

	/* A pack that was cut short compresses worse than whole ones, which it must not shrink. */
	if (ratio > builder->ratio || raw * 2 >= builder->tree->policy.pack_size ||
		item.encoded.len * 2 >= SKV_PACK_ROOM)
		builder->ratio = ratio;

	if (item.encoded.len > SKV_PACK_ROOM)
		elog(ERROR, "securekv entry of %zu bytes is too large", raw);
	item.stored = skv_stored_size(&builder->tree->policy.padding, 0, item.encoded.len);
	place(builder, item, count, builder->codec != builder->tree->policy.codec);
	builder->raw_bytes += raw;
	*left -= raw;
	return count;
}

static size_t
pending_bytes(const SkvBuilder *builder)
{
	size_t bytes = 0;

	for (int i = 0; i < builder->npending; i++)
		bytes += builder->pending_sizes[i];
	return bytes;
}

/* A pack that is soon to be opened and compressed again is worth only the quick codec. */
static void
pack_open_end(SkvBuilder *builder)
{
	size_t raw = pending_bytes(builder);
	SkvPlainItem item;
	uint8 *encoded;

	if (builder->codec == SKV_CODEC_NONE || builder->npending == 0 ||
		builder->npending > SKV_MAX_PACK_ENTRIES ||
		4 * raw >= (size_t) 3 * builder->tree->policy.pack_size)
		return;
	encoded = palloc(SKV_PACK_ROOM);
	item.id = builder->pending[0].fields;
	item.encoded = skv_bytes(encoded, skv_pack_encode(builder->pending, builder->npending,
													  SKV_QUICK_CODEC, encoded, SKV_PACK_ROOM));
	if (item.encoded.len > pack_room(builder, item.id) / 2)
		return;
	item.stored = skv_stored_size(&builder->tree->policy.padding, 0, item.encoded.len);
	place(builder, item, builder->npending, builder->tree->policy.codec != SKV_QUICK_CODEC);
	builder->raw_bytes += raw;
	builder->npending = 0;
}

static void
pack_pending(SkvBuilder *builder)
{
	size_t left = pending_bytes(builder);

	for (int first = 0; first < builder->npending && !builder->overflowed;)
		first += cut_pack(builder, first, &left);
	builder->npending = 0;
}

void
skv_builder_keep(SkvBuilder *builder, SkvNode *node, int number)
{
	SkvPlainItem item = skv_existing_item(builder->tree->file, node, number);
	SkvPack *pack = node->items[number].pack;
	size_t room;

	pack_pending(builder);
	room = room_for(builder, item.id);
	if (builder->goal == SKV_LAY_FULL && item.stored > room && room > MOST_WASTE)
	{
		for (int row = 0; row < skv_pack_count(pack); row++)
			skv_builder_add(builder, skv_ref_entry((SkvRef){pack, row}, 0));
		return;
	}
	place(builder, item, skv_pack_count(pack), skv_awaits_compression(builder->tree, pack));
	builder->raw_bytes += skv_pack_raw_size(pack);
}

void
skv_builder_break(SkvBuilder *builder)
{
	pack_pending(builder);
	builder->broken = true;
}

/* Deals the packs out again over `pages` leaves of about one size, if they fit so. */
static void
even_out(SkvBuilder *builder, double total, int pages, bool by_count)
{
	SkvBuilder again;
	double dealt = 0;

	skv_builder_begin(&again, builder->tree, builder->goal, builder->codec);
	for (int i = 0; i < builder->out.count; i++)
	{
		const SkvDraft *draft = builder->out.drafts[i];

		for (int j = 0; j < draft->nitems; j++)
		{
			double weight = by_count ? 1 : (double) draft->items[j].stored;

			again.broken =
				again.out.count < pages && dealt + weight / 2 > total * again.out.count / pages;
			place(&again, draft->items[j], 0, draft->unmerged);
			dealt += weight;
		}
	}
	if (!again.overflowed)
		builder->out = again.out;
}

void
skv_builder_finish(SkvBuilder *builder)
{
	size_t stored = 0;
	size_t size = 0;
	int npacks = 0;
	int pages;

	if (builder->open_end)
		pack_open_end(builder);
	pack_pending(builder);
	if (builder->overflowed || builder->goal == SKV_LAY_FULL)
		return;

	for (int i = 0; i < builder->out.count; i++)
	{
		const SkvDraft *draft = builder->out.drafts[i];

		size += skv_draft_size(draft);
		stored += draft->item_bytes - draft->nitems * SKV_ITEM_OVERHEAD;
		npacks += draft->nitems;
	}
	pages = builder->out.count;
	if (builder->goal == SKV_LAY_ROOMY && builder->placed > 0)
	{
		size_t single = SKV_ITEM_OVERHEAD + builder->raw_bytes / (size_t) builder->placed;
		size_t limit =
			SKV_PAGE_CAPACITY - Min(SKV_NODE_SINGLES * single, SKV_PAGE_CAPACITY - SKV_ROOMY_SIZE);

		pages = Max(pages, (int) ((size + limit - 1) / limit));
		pages = Max(pages, Min((npacks + ROOMY_PACKS - 1) / ROOMY_PACKS,
							   (int) (builder->raw_bytes / ROOMY_RAW_BYTES) + 1));
		pages = Max(pages, (int) (builder->placed / ROOMY_ENTRIES) + 1);
	}
	if (pages > 1)
	{
		bool by_count = (size_t) npacks * SKV_PAGE_CAPACITY > size * SKV_NODE_PACKS;

		even_out(builder, by_count ? npacks : (double) stored,
				 Min(pages, Max(builder->most_leaves, builder->out.count)), by_count);
	}
}

void
skv_mark_if_underfull(SkvDrafts *drafts)
{
	SkvDraft *draft = drafts->count == 1 ? drafts->drafts[0] : NULL;

	if (draft != NULL && skv_leaf_fill(skv_draft_size(draft), draft->header.npacks) < UNDERFULL)
		draft->unmerged = true;
}
