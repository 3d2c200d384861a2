/*
 * test_pack.c
 *		The pack codec against its model: the entries that went in.
 *
 * Links: src/pack
 */
#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "pack/format.h"
#include "unit.h"

#define ROUNDS 400
#define ROOM (1 << 22)

typedef enum Pattern
{
	STEPS,
	NEAR_STEPS,
	SCALED,
	EXTREMES,
	NOISE,
	DECIMALS,
	FEW_VALUES,
	MANY_VALUES,
	RUNS,
	PROSE,
	PATTERNS
} Pattern;

/* How the fields of one column are made. */
typedef struct Recipe
{
	Pattern pattern;
	int width;
	bool one_length;
	uint32 null_percent;
	uint64 state;
	uint64 step;
} Recipe;

typedef struct Model
{
	SkvEntry *entries;
	int count;
	size_t raw_size;
} Model;

static uint8 encoded[ROOM];

static SkvField
integer_field(uint64 value, int width)
{
	value = skv_little_endian(value);
	return skv_bytes(memcpy(palloc(width), &value, width), width);
}

static SkvField
double_field(double value)
{
	uint64 bits;

	memcpy(&bits, &value, sizeof(bits));
	return integer_field(bits, sizeof(bits));
}

/* Mostly doubles with `width` decimal places or fewer; in some columns, also a few that are not. */
static SkvField
decimal_field(const Recipe *recipe)
{
	static const double odd[] = {-0.0,	 NAN,		INFINITY,		   1e300,
								 5e-324, 0.1 + 0.2, 999999999999999.0, 1e-9};
	double digits = (double) unit_below(20000) - 5000;

	if (!recipe->one_length && unit_below(50) == 0)
		return double_field(odd[unit_below(lengthof(odd))]);
	return double_field(digits / skv_power_of_ten((int) unit_below(recipe->width + 1)));
}

/* The same `id` always gives the same bytes. */
static SkvField
text_field(const Recipe *recipe, uint64 id, size_t longest)
{
	size_t len = recipe->one_length ? longest : id * 7919 % (longest + 1);
	uint8 *bytes = palloc(len);

	for (size_t i = 0; i < len; i++)
		bytes[i] = (uint8) ('a' + (id >> (i % 16)) % 13);
	return skv_bytes(bytes, len);
}

static SkvField
make_field(Recipe *recipe)
{
	static const int64 extremes[] = {PG_INT64_MIN, PG_INT64_MAX, PG_INT32_MIN, PG_INT32_MAX,
									 PG_INT16_MIN, PG_INT16_MAX, -1,		   0};

	if (unit_below(100) < recipe->null_percent)
		return skv_bytes(NULL, 0);
	switch (recipe->pattern)
	{
		case STEPS:
			return integer_field(recipe->state += recipe->step, recipe->width);
		case NEAR_STEPS:
			return integer_field(recipe->state += (uint64) unit_below(300) - 20, recipe->width);
		case SCALED:
			return integer_field(recipe->state + recipe->step * unit_below(70000), recipe->width);
		case EXTREMES:
			return integer_field(extremes[unit_below(lengthof(extremes))], recipe->width);
		case NOISE:
			return integer_field(unit_random() >> (recipe->step % 64), recipe->width);
		case DECIMALS:
			return decimal_field(recipe);
		case FEW_VALUES:
			return text_field(recipe, unit_below(5), 3 * recipe->width - 3);
		case MANY_VALUES:
			return text_field(recipe, unit_below(400), 12);
		case RUNS:
			return text_field(recipe, recipe->state += unit_below(3) == 0, 10);
		default:
			return text_field(recipe, unit_random(), 50 * recipe->width);
	}
}

static Model
make_model(void)
{
	static const int counts[] = {1, 4, 70, 600, SKV_MAX_PACK_ENTRIES};
	static const int shapes[] = {2, 5, 5, 20, 20, SKV_MAX_FIELDS + 1};
	static const uint32 null_percents[] = {0, 0, 0, 10, 90, 100};
	int wanted = 1 + (int) unit_below(counts[unit_below(lengthof(counts))]);
	int ncolumns = (int) unit_below(shapes[unit_below(lengthof(shapes))]);
	size_t limit = unit_below(10) == 0 ? SKV_MAX_PACK_RAW : SKV_DEFAULT_PACK_SIZE;
	bool ragged = unit_below(4) == 0;
	Recipe *recipes = palloc(ncolumns * sizeof(Recipe));
	Model model = {.entries = palloc(wanted * sizeof(SkvEntry))};

	for (int i = 0; i < ncolumns; i++)
	{
		recipes[i].pattern = unit_below(PATTERNS);
		recipes[i].width = 1 + (int) unit_below(8);
		recipes[i].one_length = unit_below(2);
		recipes[i].null_percent = null_percents[unit_below(lengthof(null_percents))];
		recipes[i].state = unit_random();
		recipes[i].step = unit_random();
		recipes[i].step >>= unit_below(64);
	}
	while (model.count < wanted && (model.count == 0 || model.raw_size < limit))
	{
		SkvEntry *entry = &model.entries[model.count];

		entry->nfields = ragged ? (int) unit_below(ncolumns + 1) : ncolumns;
		entry->fields = palloc(entry->nfields * sizeof(SkvField));
		for (int i = 0; i < entry->nfields; i++)
			entry->fields[i] = make_field(&recipes[i]);
		if (model.raw_size + skv_entry_size(entry) > (size_t) SKV_MAX_PACK_RAW)
			break;
		model.raw_size += skv_entry_size(entry);
		model.count++;
	}
	return model;
}

static void
require_field(SkvRef ref, const SkvEntry *entry, int number)
{
	SkvField found = skv_ref_field(ref, number);
	SkvField wanted = number < entry->nfields ? entry->fields[number] : skv_bytes(NULL, 0);

	unit_require((found.data == NULL) == (wanted.data == NULL) && found.len == wanted.len);
	unit_require(found.data == NULL || memcmp(found.data, wanted.data, found.len) == 0);
}

/* A cache for one pack, which now and then has lost a section. */
static SkvBytes cached_sections[8];
static int pieces_found;

static bool
find_section(const SkvPack *pack, uint32 section, SkvSpan piece, uint8 *out)
{
	SkvBytes whole = cached_sections[section];

	if (whole.data == NULL || unit_below(8) == 0)
		return false;
	unit_require(piece.offset + piece.len <= whole.len);
	memcpy(out, whole.data + piece.offset, piece.len);
	pieces_found += piece.offset > 0;
	return true;
}

static void
offer_section(const SkvPack *pack, uint32 section, SkvBytes plain)
{
	if (cached_sections[section].data == NULL)
		cached_sections[section] =
			skv_bytes(memcpy(palloc(plain.len), plain.data, plain.len), plain.len);
}

static void
require_same_through_cache(const Model *model, SkvBytes bytes)
{
	static const SkvSectionCache cache = {find_section, offer_section};

	for (int reader = 0; reader < 4 && model->count > 0; reader++)
	{
		SkvPack *pack = skv_pack_open(CurrentMemoryContext, bytes);

		pack->cache = &cache;
		for (int i = 0; i < 3; i++)
		{
			int row = (int) unit_below(model->count);

			for (int field = 0; field <= model->entries[row].nfields; field++)
				require_field((SkvRef){pack, row}, &model->entries[row], field);
		}
		skv_pack_free(pack);
	}
	for (size_t i = 0; i < lengthof(cached_sections); i++)
		if (cached_sections[i].data != NULL)
			pfree(unconstify(uint8 *, cached_sections[i].data));
	memset(cached_sections, 0, sizeof(cached_sections));
}

static void
require_round_trip(const Model *model, SkvCodec codec)
{
	size_t before = unit_memory_used();
	size_t size = skv_pack_encode(model->entries, model->count, codec, encoded, ROOM);
	uint8 *tight = palloc(size - 1);
	size_t padding = unit_below(100);
	SkvPack *pack;

	unit_require(skv_pack_encode(model->entries, model->count, codec, tight, size - 1) == size);
	pfree(tight);
	if (model->count == 1)
		unit_require(codec == SKV_CODEC_NONE ? size == model->raw_size : size <= model->raw_size);

	require_same_through_cache(model, skv_bytes(encoded, size));
	unit_fill(encoded + size, padding);
	pack = skv_pack_open(CurrentMemoryContext, skv_bytes(encoded, size + padding));
	memset(encoded, 0, size);
	unit_require(skv_pack_count(pack) == model->count && skv_pack_codec(pack) == codec);
	unit_require(skv_pack_encoded_size(pack) == size && skv_pack_raw_size(pack) == model->raw_size);

	/* Columns are read lazily, so the order of reading must not matter. */
	for (int i = 0; i < 10 && model->count > 0; i++)
	{
		int row = (int) unit_below(model->count);

		require_field((SkvRef){pack, row}, &model->entries[row], (int) unit_below(25));
	}
	for (int row = 0; row < model->count; row++)
	{
		unit_require(skv_ref_nfields((SkvRef){pack, row}) == model->entries[row].nfields);
		for (int i = 0; i <= model->entries[row].nfields; i++)
			require_field((SkvRef){pack, row}, &model->entries[row], i);
	}
	skv_pack_free(pack);
	unit_require(unit_memory_used() == before);
}

static void
read_everything(void *arg)
{
	SkvPack *pack = skv_pack_open(CurrentMemoryContext, *(SkvBytes *) arg);

	for (SkvRef ref = {pack, 0}; ref.row < skv_pack_count(pack); ref.row++)
	{
		for (int i = skv_ref_nfields(ref) - 1; i >= 0; i--)
		{
			SkvField field = skv_ref_field(ref, i);

			if (field.data)
				memcpy(encoded, field.data, field.len);
		}
	}
	skv_pack_free(pack);
}

/* A cut pack is refused.  A changed one may read differently, but only within its memory. */
static int
count_refusals(const Model *model, SkvCodec codec)
{
	size_t size = skv_pack_encode(model->entries, model->count, codec, encoded, ROOM);
	uint8 *copy = memcpy(palloc(size), encoded, size);
	SkvBytes bytes = skv_bytes(copy, unit_below(size));
	int refusals = 0;

	unit_require(unit_catch(read_everything, &bytes) == ERRCODE_DATA_CORRUPTED);
	bytes.len = size;
	for (int i = 0; i < 4; i++)
	{
		uint8 *byte = &copy[unit_below(i % 2 ? size : Min(size, 40))];
		uint8 change = 1 << unit_below(8);
		int sqlstate;

		*byte ^= change;
		sqlstate = unit_catch(read_everything, &bytes);
		*byte ^= change;
		unit_require(sqlstate == 0 || sqlstate == ERRCODE_DATA_CORRUPTED);
		refusals += sqlstate != 0;
	}
	return refusals;
}

static void
test_random_packs(SkvCodec codec)
{
	int refusals = 0;

	for (int round = 0; round < ROUNDS; round++)
	{
		Model model = make_model();

		require_round_trip(&model, codec);
		refusals += count_refusals(&model, codec);
		MemoryContextReset(CurrentMemoryContext);
	}
	unit_ok(refusals > ROUNDS / 2, "%s: %d random packs read back, and %d damaged ones are refused",
			skv_codec_name(codec), ROUNDS, refusals);
}

/* Rows of a serial number and a long text. */
static Model
make_rows(int count)
{
	Recipe prose = {.pattern = PROSE, .width = 4, .one_length = true};
	Model model = {.entries = palloc(count * sizeof(SkvEntry)), .count = count};

	for (int row = 0; row < count; row++)
	{
		model.entries[row] = (SkvEntry){palloc(2 * sizeof(SkvField)), 2};
		model.entries[row].fields[0] = integer_field(1000000 + row, 8);
		model.entries[row].fields[1] = make_field(&prose);
	}
	return model;
}

static void
test_layout(void)
{
	Model model = make_rows(80);
	size_t size = skv_pack_encode(model.entries, model.count, SKV_CODEC_NONE, encoded, ROOM);
	bool verbatim = true;
	size_t before;
	SkvPack *pack;

	for (int i = 0; i < 2 * model.count; i++)
	{
		SkvField field = model.entries[i / 2].fields[i % 2];

		verbatim &= memmem(encoded, size, field.data, field.len) != NULL;
	}
	unit_ok(verbatim, "with no codec every value appears as it is");

	size = skv_pack_encode(model.entries, model.count, SKV_CODEC_ZSTD, encoded, ROOM);
	pack = skv_pack_open(CurrentMemoryContext, skv_bytes(encoded, size));
	before = unit_memory_used();
	skv_ref_field((SkvRef){pack, 5}, 0);
	unit_ok(unit_memory_used() - before < 1000, "reading a narrow column leaves a wide one shut");
	skv_ref_field((SkvRef){pack, 5}, 1);
	unit_ok(unit_memory_used() - before > 16000, "until that is read");
	unit_ok(unit_memory_used() - before < skv_pack_footprint(pack), "within the stated footprint");

	unit_ok(skv_pack_encode(model.entries, 1, SKV_CODEC_ZSTD, encoded, ROOM) <
				skv_entry_size(model.entries),
			"one entry is compressed if that helps");
	for (int row = 0; row < model.count; row++)
		model.entries[row].nfields = 1;
	unit_ok(skv_pack_encode(model.entries, model.count, SKV_CODEC_ZSTD, encoded, ROOM) < 20,
			"serial numbers take no space");
	for (int row = 0; row < model.count; row++)
		model.entries[row].fields[0] = double_field((2000 + unit_below(200)) / 100.0);
	unit_ok(skv_pack_encode(model.entries, model.count, SKV_CODEC_ZSTD, encoded, ROOM) < 120,
			"doubles with two decimal places take the space of their digits");
}

/* These bytes were worked out from the description in encode.c, and must stay readable. */
static void
test_released_format(void)
{
	static const uint8 by_row[] = {0x10, 3, 3, 0, 1, 'h', 'i'};
	static const uint8 by_column[] = {
		0x15, 3,	40,	 5,	 1, 44,	 44,			  /* header */
		7,	  7,	4,	 11, 9, 0,					  /* directory */
		0x80, 0x02, 0,	 1,	 1, 'a', 'b',			  /* plain: a, NULL, b */
		1,	  1,	1,	 2,	 2, 'x', 'y',			  /* repeats: x, y, x */
		2,	  1,	10,	 3,							  /* steps: 5, 3, 1 */
		3,	  1,	2,	 2,	 2, 0,	 1,	  2, 0, 0, 0, /* offsets: 1, 3, 5 */
		4,	  1,	200, 1,	 1, 1,	 0,	  4, 1};	  /* deltas: 100, 102, 101 */
	static const uint8 decimals[] = {0x15, 2, 22, 1,	  1,  6, 6,
									 4,	   0, 2,  16 + 2, 10, 4}; /* 0.05, 0.07 */
	static const char *const wanted[] = {"ax\5\1d", "-y\3\3f", "bx\1\5e"};
	SkvField fields[] = {skv_bytes("hi", 2), skv_bytes(NULL, 0), skv_bytes("", 0)};
	SkvEntry entry = {fields, 3};
	bool same = true;
	SkvPack *pack;

	unit_ok(skv_pack_encode(&entry, 1, SKV_CODEC_NONE, encoded, ROOM) == sizeof(by_row) &&
				memcmp(encoded, by_row, sizeof(by_row)) == 0,
			"a pack by row has the released format");

	pack = skv_pack_open(CurrentMemoryContext, skv_bytes(by_column, sizeof(by_column)));
	for (int i = 0; i < 15; i++)
	{
		SkvField field = skv_ref_field((SkvRef){pack, i / 5}, i % 5);

		same &= (field.data ? field.data[0] : '-') == wanted[i / 5][i % 5];
	}
	unit_ok(same, "each released form of column is read");

	pack = skv_pack_open(CurrentMemoryContext, skv_bytes(decimals, sizeof(decimals)));
	unit_ok(memcmp(skv_ref_field((SkvRef){pack, 1}, 0).data, double_field(0.07).data, 8) == 0,
			"and so are decimals");
}

static void
test_padding(void)
{
	SkvPadding none = {0};
	SkvPadding tiers = {3, {1024, 4096, 16384}};

	unit_ok(skv_padded_size(&none, 77, 8000) == 77 && skv_padded_room(&none, 77) == 77,
			"no padding changes no size");
	unit_ok(skv_padded_size(&tiers, 1024, 8000) == 1024 &&
				skv_padded_size(&tiers, 1025, 8000) == 4096 &&
				skv_padded_size(&tiers, 4097, 8000) == 8000,
			"sizes round up to a tier, or to the limit");
	unit_ok(skv_padded_room(&tiers, 8000) == 4096 && skv_padded_room(&tiers, 1023) == 0,
			"room rounds down to a tier");
}

int
main(void)
{
	MemoryContextSwitchTo(AllocSetContextCreate(TopMemoryContext, "test", ALLOCSET_DEFAULT_SIZES));
	test_released_format();
	test_layout();
	test_padding();
	for (SkvCodec codec = SKV_CODEC_NONE; codec <= SKV_CODEC_LZ4; codec++)
		test_random_packs(codec);
	unit_ok(pieces_found > 100, "%d fields and columns came from a cache in pieces", pieces_found);
	return unit_done();
}
