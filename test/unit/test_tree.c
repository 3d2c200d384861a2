/*
 * test_tree.c
 *		The pack tree and the cascade under it, against a model: an array of versions.
 *
 * An entry is made from its number and its version, so the model knows every
 * byte that the tree should hold.  Each scenario grows a tree, churns it and
 * empties it by seeded random operations, some of which are canceled midway,
 * while one cursor stays open throughout.  SKV_ROUNDS multiplies their number.
 *
 * The server's functions that an unlogged file never reaches stay unresolved.
 *
 * Links: src/base/watch.c src/tree src/pack src/crypto test/unit/mock_storage.c
 * Links: src/cascade/change.c src/cascade/file.c src/cascade/keys.c src/cascade/meta.c
 * Links: src/cascade/page.c src/cascade/path.c src/cascade/rekey.c src/cascade/space.c
 * Links: src/cascade/buffer.c src/cascade/create.c src/cascade/wal.c src/keyring/page_keys.c
 * Libraries: -no-pie -Wl,--unresolved-symbols=ignore-in-object-files
 * Libraries: -Wl,--wrap=skv_squeeze -Wl,--wrap=skv_random
 */
#include "postgres.h"

#include "port/pg_bswap.h"
#include "utils/memutils.h"

#include "cascade/keys.h"
#include "cascade/rekey.h"
#include "cascade/space.h"
#include "keyring/page_keys.h"
#include "mock_storage.h"
#include "tree/cache.h"
#include "tree/census.h"
#include "tree/cursor.h"
#include "tree/edge.h"
#include "tree/level.h"
#include "tree/merge.h"
#include "tree/reap.h"
#include "tree/reseal.h"
#include "tree/sift.h"
#include "tree/squeeze.h"
#include "unit.h"

#define STEPS_PER_PHASE 70
#define NKEYS 2

/* So many consecutive numbers share their first key field, and are rivals. */
#define GROUP 6

typedef struct Scenario
{
	const char *name;
	int numbers;
	int key_size; /* the most bytes of a first key field, and of a value */
	int value_size;
	int least_height; /* that the tree must reach for the scenario to prove anything */
	SkvPackPolicy policy;
	SkvPackPolicy other_policy; /* if it has a pack size, the tree changes between the two */
	bool fallible;				/* so a sift must compare nothing */
} Scenario;

static const Scenario scenarios[] = {
	{"small entries", 12000, 4, 12, 1, {SKV_CODEC_ZSTD, SKV_DEFAULT_PACK_SIZE}},
	{"append mode", 4000, 20, 200, 1, {SKV_CODEC_ZSTD, 4096, true}},
	{"small packs", 4000, 40, 60, 1, {SKV_CODEC_LZ4, SKV_MIN_PACK_SIZE}},
	{"large packs", 4000, 8, 100, 1, {SKV_CODEC_ZLIB, SKV_MAX_PACK_SIZE}},
	{"large values", 600, 8, SKV_MAX_ENTRY_SIZE, 1, {SKV_CODEC_NONE, SKV_DEFAULT_PACK_SIZE}},
	{"large keys", 400, SKV_MAX_KEY_SIZE - 10, 1000, 3, {SKV_CODEC_ZSTD, SKV_DEFAULT_PACK_SIZE}},
	{"large keys, append mode", 400, SKV_MAX_KEY_SIZE - 10, 10, 3, {SKV_CODEC_NONE, 2048, true}},
	{"padding to powers of two",
	 2500,
	 100,
	 300,
	 1,
	 {SKV_CODEC_ZSTD, 8192, false, {7, {64, 128, 256, 512, 1024, 2048, 4096}}}},
	{"padding to one large tier", 600, 700, 300, 1, {SKV_CODEC_LZ4, 8192, true, {1, {4096}}}},
	{"changing options",
	 3000,
	 8,
	 100,
	 1,
	 {SKV_CODEC_ZSTD, SKV_DEFAULT_PACK_SIZE},
	 {SKV_CODEC_ZSTD, SKV_MIN_PACK_SIZE, false, {1, {4096}}}},
	{"an order that may fail", 1500, 900, 10, 2, {SKV_CODEC_ZSTD, 4096}, .fallible = true},
};

typedef enum Kind
{
	PUT,
	PUT_PACKED,
	PUT_UNRIVALLED,
	REMOVE,
	REPLACE
} Kind;

/* One write to the tree. */
typedef struct Batch
{
	Kind kind;
	int count;
	int *numbers;
	SkvEntry *entries;
	bool *added;
	bool sifted; /* a removal that searches for no key */
	int removed;
	bool reaped;
} Batch;

static const Scenario *scenario;
static SkvFile file;
static SkvTree tree;
static int greatest_height;
static int cancels;

/* The model.  Version 0 is absent; each write counts up. */
static uint32 *versions;
static uint32 last_version;
static bool *unswept;
static bool *squeezed; /* ever, so that its pack may be of any size */
static bool may_compare = true;

/* A cursor that lives through the writes. */
static struct
{
	MemoryContext context;
	SkvCursor *cursor;
	ScanDirection direction;
	int last;
	bool *owed; /* entries that have been in the tree ever since it began */
} watcher;

static uint8 noise[2 * BLCKSZ];

static int
compare(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	int result = 0;

	unit_require(may_compare);

	/* Each key field starts with the number that orders it. */
	for (int i = 0; i < nfields && result == 0; i++)
	{
		unit_require(a[i].len >= sizeof(uint32) && b[i].len >= sizeof(uint32));
		result = memcmp(a[i].data, b[i].data, sizeof(uint32));
	}
	return result;
}

static uint32
scramble(uint32 value)
{
	return (uint32) ((value * UINT64CONST(0x9E3779B97F4A7C15)) >> 32);
}

/* A number, then filler that compresses in some stretches of the tree and not in others. */
static SkvField
make_field(uint32 number, uint32 salt, size_t longest)
{
	uint32 hash = scramble(number * 31 + salt);
	size_t len = Max(sizeof(number), hash % 3 == 0 ? longest : hash % (longest + 1));
	uint8 *bytes = palloc(len);
	uint32 ordered = pg_hton32(number);

	memcpy(bytes, noise + (number / 64 % 3 == 0 ? 0 : hash % BLCKSZ), len);
	memcpy(bytes, &ordered, sizeof(ordered));
	return skv_bytes(bytes, len);
}

static SkvEntry
make_entry(int number, uint32 version)
{
	SkvEntry entry = {palloc(4 * sizeof(SkvField)), version % 5 == 0 ? 4 : 3};
	size_t room;

	entry.fields[0] = make_field(number / GROUP, 0, scenario->key_size);
	entry.fields[1] = make_field(number, 0, 0);
	room = SKV_MAX_ENTRY_SIZE - entry.fields[0].len - 12;
	entry.fields[2] = make_field(version, number, Min((size_t) scenario->value_size, room));
	entry.fields[3] = skv_bytes(NULL, 0);
	return entry;
}

static uint32
leading_number(SkvField field)
{
	uint32 ordered;

	unit_require(field.len >= sizeof(ordered));
	memcpy(&ordered, field.data, sizeof(ordered));
	return pg_ntoh32(ordered);
}

/* In some stretches of the tree, different first fields share a number. */
static uint64
abbreviate(void *arg, const SkvField *key)
{
	uint32 number = leading_number(key[0]);

	return number / 16 % 4 == 0 ? number & ~1U : number;
}

static int
number_of(SkvRef ref)
{
	uint32 number = leading_number(skv_ref_field(ref, 1));

	unit_require(number < (uint32) scenario->numbers);
	return (int) number;
}

/* The entry is, byte for byte, what the model has under this number. */
static void
require_entry(SkvRef ref, int number)
{
	SkvEntry wanted;

	unit_require(number_of(ref) == number && versions[number] != 0);
	wanted = make_entry(number, versions[number]);
	unit_require(skv_ref_nfields(ref) == wanted.nfields);
	for (int i = 0; i < wanted.nfields; i++)
	{
		SkvField found = skv_ref_field(ref, i);

		unit_require(found.len == wanted.fields[i].len &&
					 (found.data == NULL) == (wanted.fields[i].data == NULL));
		unit_require(found.data == NULL ||
					 memcmp(found.data, wanted.fields[i].data, found.len) == 0);
	}
}

/* The nearest number in the model beyond `from`, or the place just off that end. */
static int
neighbour(int from, int step)
{
	do
		from += step;
	while (from >= 0 && from < scenario->numbers && versions[from] == 0);
	return Max(-1, Min(from, scenario->numbers));
}

static bool
is_number(int place)
{
	return place >= 0 && place < scenario->numbers;
}

static uint32
version_in_tree(int number)
{
	SkvRef ref;
	SkvNode *leaf = skv_tree_get(&tree, make_entry(number, 1).fields, &ref);
	uint32 version = leaf ? leading_number(skv_ref_field(ref, 2)) : 0;

	if (leaf)
		skv_node_unpin(leaf);
	return version;
}

static void
set_version(int number, uint32 version)
{
	unswept[number] = version != 0 && (unswept[number] || versions[number] == 0);
	watcher.owed[number] &= version != 0;
	versions[number] = version;
}

static void
restart_watcher(void)
{
	MemoryContext caller = MemoryContextSwitchTo(watcher.context);

	if (watcher.cursor)
		skv_cursor_end(watcher.cursor);
	MemoryContextReset(watcher.context);
	watcher.cursor = skv_cursor_begin(&tree, NULL);
	watcher.direction = unit_below(2) ? ForwardScanDirection : BackwardScanDirection;
	watcher.last = ScanDirectionIsForward(watcher.direction) ? -1 : scenario->numbers;
	for (int number = 0; number < scenario->numbers; number++)
		watcher.owed[number] = versions[number] != 0;
	MemoryContextSwitchTo(caller);
}

/* Whatever has been split and merged, it returns no entry twice and misses none that stayed. */
static void
advance_watcher(void)
{
	int step = watcher.direction;

	for (int i = (int) unit_below(scenario->numbers / 10); i > 0; i--)
	{
		SkvRef ref;
		bool found = skv_cursor_step(watcher.cursor, watcher.direction, &ref);
		int reached = found ? number_of(ref) : step > 0 ? scenario->numbers : -1;

		unit_require((reached - watcher.last) * step > 0);
		while ((watcher.last += step) != reached)
			unit_require(!watcher.owed[watcher.last]);
		if (!found)
		{
			restart_watcher();
			return;
		}
	}
}

/* Picks numbers from a dense or sparse stretch: absent ones to put, present ones to replace. */
static Batch
make_batch(Kind kind)
{
	static const int strides[] = {1, 1, 3, 40};
	int limit = unit_below(3) == 0 ? 1 : 1 + (int) unit_below(scenario->numbers / 6);
	int stride = strides[unit_below(lengthof(strides))];
	Batch batch = {kind, 0, palloc(limit * sizeof(int)), palloc(limit * sizeof(SkvEntry)),
				   palloc(limit * sizeof(bool))};
	int number = (int) unit_below(scenario->numbers);

	if (unit_below(5) == 0)
		number = kind < REMOVE ? neighbour(scenario->numbers, -1) + 1 : 0;
	batch.sifted = kind == REMOVE && unit_below(3) == 0;
	batch.reaped = kind == REMOVE && !tree.fallible && unit_below(2);
	last_version++;
	for (; number < scenario->numbers && batch.count < limit;
		 number += 1 + (int) unit_below(stride))
	{
		if (kind == REMOVE ? batch.reaped && versions[number] == 0
						   : (versions[number] != 0) != (kind == REPLACE))
			continue;
		batch.numbers[batch.count] = number;
		batch.entries[batch.count] = make_entry(number, last_version);
		if (kind == REMOVE)
			batch.entries[batch.count].nfields = NKEYS;
		batch.count++;
	}
	return batch;
}

/* The linker puts this in the place of skv_squeeze(). */
extern void __real_skv_squeeze(SkvTree *of, SkvNode *leaf, SkvDrafts *drafts);
extern void __wrap_skv_squeeze(SkvTree *of, SkvNode *leaf, SkvDrafts *drafts);

void
__wrap_skv_squeeze(SkvTree *of, SkvNode *leaf, SkvDrafts *drafts)
{
	__real_skv_squeeze(of, leaf, drafts);
	for (int i = 0; drafts->count == 1 && i < drafts->drafts[0]->nitems; i++)
	{
		SkvPack *pack = skv_pack_open(CurrentMemoryContext, drafts->drafts[0]->items[i].encoded);

		/* A split may cut through the pack, and then any of its entries may start a part. */
		for (SkvRef ref = {pack, 0}; ref.row < skv_pack_count(pack); ref.row++)
			squeezed[number_of(ref)] = true;
	}
}

/* Caches go by random ids, so a run repeats only if the seed draws those too. */
extern void __wrap_skv_random(void *out, size_t len);

void
__wrap_skv_random(void *out, size_t len)
{
	unit_fill(out, len);
}

static int
compare_numbers(const void *a, const void *b)
{
	return *(const int *) a - *(const int *) b;
}

static void
pick_batch(void *arg, SkvRefs entries, bool *doomed)
{
	const Batch *batch = arg;

	for (int i = 0; i < entries.count; i++)
	{
		int number = number_of(entries.refs[i]);

		doomed[i] =
			bsearch(&number, batch->numbers, batch->count, sizeof(int), compare_numbers) != NULL;
	}
}

/* The leaves that the sweep keeps must be met by the next, whatever they are merged with. */
static int
reap_batch(const Batch *batch)
{
	SkvSweep sweep;
	SkvRefs entries;

	skv_sweep_begin(&sweep, &tree, false);
	while (skv_sweep_next(&sweep, &entries))
	{
		bool keep = unit_below(4) == 0;

		for (int i = 0; i < entries.count; i++)
			unswept[number_of(entries.refs[i])] = keep;
		if (keep)
			skv_sweep_keep(&sweep, sweep.block);
	}
	return skv_sweep_reap(&sweep, batch->entries, batch->count, unit_below(2));
}

static void
write_batch(void *arg)
{
	Batch *batch = arg;

	may_compare = !batch->sifted || !tree.fallible;
	if (batch->sifted)
		batch->removed = (int) skv_tree_sift(&tree, pick_batch, batch);
	else if (batch->reaped)
		batch->removed = reap_batch(batch);
	else if (batch->kind == REMOVE)
		batch->removed = skv_tree_remove(&tree, batch->entries, batch->count);
	else if (batch->kind == REPLACE)
		skv_tree_replace(&tree, batch->entries, batch->count);
	else if (batch->kind == PUT_UNRIVALLED)
		skv_tree_put_unrivalled(&tree, batch->entries, batch->count, batch->added);
	else
		skv_tree_put(&tree, batch->entries, batch->count,
					 batch->kind == PUT_PACKED ? SKV_PUT_PACKED : 0);
}

/* Runs a write that is now and then canceled, and says whether it was. */
static bool
run_or_cancel(void (*write)(void *arg), void *arg)
{
	int sqlstate;

	mock_cancel_after(unit_below(8) == 0 ? 1 + (int) unit_below(20) : 0);
	sqlstate = unit_catch(write, arg);
	mock_cancel_after(0);
	may_compare = true;
	if (sqlstate == 0)
		return false;
	if (sqlstate != ERRCODE_QUERY_CANCELED)
		unit_bail(unit_error.message, __FILE__, __LINE__);
	cancels++;
	skv_cursor_end(watcher.cursor);
	watcher.cursor = NULL;
	mock_abort();
	return true;
}

static bool
has_rival(int number, uint32 modulus)
{
	int first = number - number % GROUP;

	for (int other = first; other < Min(first + GROUP, scenario->numbers); other++)
	{
		if (versions[other] != 0 && versions[other] % modulus == 0)
			return true;
	}
	return false;
}

static void
change_entries(Kind kind)
{
	Batch batch = make_batch(kind);
	uint32 wanted = kind == REMOVE ? 0 : last_version;
	bool canceled = run_or_cancel(write_batch, &batch);

	for (int i = 0; i < batch.count; i++)
	{
		int number = batch.numbers[i];

		/* A canceled write leaves each entry either as it was or as it should be. */
		if (canceled)
		{
			uint32 found = version_in_tree(number);

			unit_require(found == wanted || found == versions[number]);
			set_version(number, found);
		}
		else if (kind != PUT_UNRIVALLED || batch.added[i])
		{
			unit_require(kind != PUT_UNRIVALLED || !has_rival(number, 1));
			batch.removed -= kind == REMOVE && versions[number] != 0;
			set_version(number, wanted);
		}
	}
	unit_require(canceled || batch.removed == 0);
}

static bool
even_version_forbids(void *arg, SkvRef rival)
{
	return leading_number(skv_ref_field(rival, 2)) % 2 == 0;
}

static void
put_against_rivals(int number)
{
	SkvEntry entry = make_entry(number, ++last_version);
	bool allowed = !has_rival(number, 2);

	unit_require(skv_tree_put_unless(&tree, &entry, even_version_forbids, NULL) == allowed);
	set_version(number, allowed ? last_version : 0);
}

/* Names the leaf of an entry nearby, which may or may not be the right one. */
static void
put_near(int number)
{
	int other = neighbour(number, unit_below(2) ? 1 : -1);
	SkvEntry entry = make_entry(number, ++last_version);
	SkvNode *image;
	SkvRef ref;

	if (!is_number(other))
		return;
	image = skv_tree_get(&tree, make_entry(other, 1).fields, &ref);
	skv_tree_put_near(&tree, &entry, 0, image);
	skv_node_unpin(image);
	set_version(number, last_version);
}

static void
put_one(int number)
{
	uint32 way = unit_below(4);

	if (!is_number(number) || versions[number] != 0)
		return;
	if (way < 2)
		put_against_rivals(number);
	else if (way == 2)
		put_near(number);
	else
	{
		SkvEntry entry = make_entry(number, ++last_version);

		skv_tree_put(&tree, &entry, 1, 0);
		set_version(number, last_version);
	}
}

static void
remove_from(int number)
{
	while (number < scenario->numbers)
	{
		SkvEntry keys[200];
		int count = 0;

		for (; number < scenario->numbers && count < (int) lengthof(keys); number++)
		{
			keys[count++] = (SkvEntry){make_entry(number, 1).fields, NKEYS};
			set_version(number, 0);
		}
		skv_tree_remove(&tree, keys, count);
	}
}

/* Keys rise at the end of the tree, and overtake one another. */
static void
put_rising(void)
{
	int first = Max(scenario->numbers * 5 / 6, scenario->numbers - 900);

	if (unit_below(2))
		remove_from(first);
	first = Max(first, neighbour(scenario->numbers, -1));
	for (int i = 0; i < 200; i++)
	{
		int top = first + 3 * i;

		put_one(unit_below(4) == 0 ? top - (int) unit_below(12 * GROUP) : top);
	}
}

/* Work that changes no entry. */
static void
tidy(void *arg)
{
	static SkvGeneration generation = {.number = 1};

	generation.number++;
	switch (unit_below(8))
	{
		case 0:
			skv_trees_replace_keys(&file, &generation);
			break;
		case 1:
			skv_file_rekey(&file, &generation);
			break;
		case 2:
		case 3:
			skv_tree_move_down(&tree);
			skv_file_shrink(&file);
			break;
		case 4:
		case 5:
			skv_tree_merge_marked(&tree, 2000 * USECS_PER_SEC, unit_below(2));
			break;
		default:
			skv_tree_merge_all(&tree);
	}
}

/* Every entry put since the last sweep lies in a marked leaf, wherever it has been moved. */
static void
sweep_marked_leaves(void)
{
	SkvSweep sweep;
	SkvRefs entries;

	skv_sweep_begin(&sweep, &tree, false);
	while (skv_sweep_next(&sweep, &entries))
	{
		for (int i = 0; i < entries.count; i++)
			unswept[number_of(entries.refs[i])] = false;
		skv_sweep_settle(&sweep, sweep.block);
	}
	unit_require(memchr(unswept, true, scenario->numbers) == NULL);
}

/* Seeks to a key or a group, and then steps to and fro. */
static void
wander(void)
{
	SkvCursor *cursor = skv_cursor_begin(&tree, NULL);
	int place = (int) unit_below(scenario->numbers);
	int nfields = 1 + (int) unit_below(NKEYS);
	bool after = unit_below(2);
	int step = unit_below(2) ? 1 : -1;

	unit_require(version_in_tree(place) == versions[place]);
	skv_cursor_seek_key(cursor, make_entry(place, 1).fields, nfields, after);
	if (nfields == 1)
		place = Min(place - place % GROUP + (after ? GROUP - 1 : 0), scenario->numbers - 1);

	/* From the gap beside that number, to where the first step sets out from. */
	if (after == (step < 0))
		place -= step;
	for (int i = 0; i < 60; i++)
	{
		SkvRef ref;

		place = neighbour(place, step);
		unit_require(skv_cursor_step(cursor, step, &ref) == is_number(place));
		if (is_number(place))
			require_entry(ref, place);
		if (!is_number(place) || unit_below(10) == 0)
			step = -step;
	}
	skv_cursor_end(cursor);
}

static void
read_everything(ScanDirection direction)
{
	SkvCursor *cursor = skv_cursor_begin(&tree, NULL);
	int place = ScanDirectionIsForward(direction) ? -1 : scenario->numbers;
	const SkvRef *run;
	int count;

	while ((count = skv_cursor_step_run(cursor, direction, 1 + (int) unit_below(300), &run)) > 0)
	{
		for (int i = 0; i < count; i++)
		{
			place = neighbour(place, direction);
			require_entry(run[ScanDirectionIsForward(direction) ? i : count - 1 - i], place);
		}
	}
	unit_require(!is_number(neighbour(place, direction)));
	skv_cursor_end(cursor);
}

/* No separator or packID outlives its entry, and the first separator of a node holds no key. */
static void
check_node(void *arg, SkvSpine *spine, const SkvSpot *spot)
{
	SkvNode *node = skv_spine_end(spine)->node;
	SkvRefs entries = skv_node_refs(&tree, node);
	bool inner = node->header.level > 0;

	++*(BlockNumber *) arg;
	for (int i = 0; i < node->npacks; i++)
	{
		SkvRef id = skv_node_pack_id(node, i);

		unit_require((inner && skv_ref_field(id, 0).data == NULL) || versions[number_of(id)] != 0);
	}
	for (int i = 0; i < entries.count && inner; i++)
		unit_require(i == 0 ? skv_ref_field(entries.refs[i], 0).data == NULL
							: versions[number_of(entries.refs[i])] != 0);
}

static void
check_pack(void *arg, const SkvPackInfo *info)
{
	const SkvPackPolicy *policy = &scenario->policy;
	bool is_tier = policy->padding.ntiers == 0;

	*(int *) arg += skv_pack_count(info->pack);
	if (scenario->other_policy.pack_size > 0 || squeezed[number_of((SkvRef){info->pack, 0})])
		return;
	for (int i = 0; i < policy->padding.ntiers; i++)
		is_tier |= info->stored_size == policy->padding.tiers[i];
	unit_require(is_tier);
	unit_require(skv_pack_count(info->pack) == 1 ||
				 skv_pack_raw_size(info->pack) <= policy->pack_size * 3 / 2);
}

static void
check_whole_tree(void)
{
	int height = skv_tree_height(&tree);
	BlockNumber nodes = 0;
	int surplus = 0;

	if (unit_below(2))
		skv_cache_reset();
	if (unit_below(2))
		skv_forget_derived_keys();
	read_everything(unit_below(2) ? ForwardScanDirection : BackwardScanDirection);
	for (int level = 0; level <= height; level++)
		skv_visit_level(&tree, level, check_node, &nodes);
	unit_require(nodes == mock_data_pages());
	skv_tree_census(&tree, check_pack, &surplus);
	for (int number = 0; number < scenario->numbers; number++)
		surplus -= versions[number] != 0;
	unit_require(surplus == 0);
}

static void
take_step(uint32 removal_percent)
{
	uint32 choice = unit_below(100);

	if (scenario->other_policy.pack_size > 0)
		tree.policy = choice >= 22 && choice < 28 ? scenario->other_policy : scenario->policy;
	if (choice < 8)
		run_or_cancel(tidy, NULL);
	else if (choice < 12)
		sweep_marked_leaves();
	else if (choice < 22)
		change_entries(REPLACE);
	else if (unit_below(100) < removal_percent)
		change_entries(REMOVE);
	else if (choice < 35)
		for (int i = 0; i < 80; i++)
			put_one((int) unit_below(scenario->numbers));
	else if (choice < 50)
		put_rising();
	else
		change_entries(unit_below(2) ? PUT : PUT_PACKED + unit_below(2));

	if (watcher.cursor == NULL)
		restart_watcher();
	advance_watcher();
	wander();
	if (unit_below(8) == 0)
		check_whole_tree();
	unit_require(mock_pins() == 0);
	greatest_height = Max(greatest_height, skv_tree_height(&tree));
	MemoryContextReset(CurrentMemoryContext);
}

/* With its last entry gone, a tree gives back every page but its root. */
static void
empty_the_tree(void)
{
	remove_from(0);
	skv_tree_merge_all(&tree);
	check_whole_tree();
	unit_require(mock_data_pages() == 1);
}

static void
run_scenario(int rounds)
{
	static const uint32 removal_percents[] = {5, 45, 85};

	versions = calloc(scenario->numbers, sizeof(uint32));
	unswept = calloc(scenario->numbers, sizeof(bool));
	squeezed = calloc(scenario->numbers, sizeof(bool));
	watcher.owed = calloc(scenario->numbers, sizeof(bool));
	greatest_height = cancels = 0;
	skv_file_init(&file, mock_new_relation());
	skv_trees_create(&file, 1, skv_bytes("", 0));
	tree = (SkvTree){.file = &file,
					 .nkeys = NKEYS,
					 .compare = compare,
					 .abbreviate = abbreviate,
					 .has_rivals = (scenario - scenarios) % 3 > 0,
					 .policy = scenario->policy,
					 .fallible = scenario->fallible,
					 .marks = true};
	restart_watcher();

	for (int phase = 0; phase < rounds * (int) lengthof(removal_percents); phase++)
	{
		for (int step = 0; step < STEPS_PER_PHASE; step++)
			take_step(removal_percents[phase % lengthof(removal_percents)]);
		check_whole_tree();
	}
	empty_the_tree();

	skv_cursor_end(watcher.cursor);
	watcher.cursor = NULL;
	skv_cache_reset();
	skv_forget_derived_keys();
	unit_require(skv_nodes_footprint == 0);
	unit_ok(greatest_height >= scenario->least_height,
			"%s: agrees with the model, up to height %d and through %d cancels", scenario->name,
			greatest_height, cancels);
	free(versions);
	free(unswept);
	free(squeezed);
	free(watcher.owed);
}

int
main(void)
{
	const char *rounds = getenv("SKV_ROUNDS");

	unit_fill(noise, sizeof(noise));
	skv_cache_init();
	skv_page_keys_reset();
	skv_edges_reset();
	watcher.context = AllocSetContextCreate(TopMemoryContext, "watcher", ALLOCSET_DEFAULT_SIZES);
	MemoryContextSwitchTo(AllocSetContextCreate(TopMemoryContext, "step", ALLOCSET_DEFAULT_SIZES));
	for (scenario = scenarios; scenario < scenarios + lengthof(scenarios); scenario++)
		run_scenario(rounds ? (int) strtol(rounds, NULL, 10) : 1);
	return unit_done();
}
