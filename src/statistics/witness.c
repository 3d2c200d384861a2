/*
 * witness.c
 *		Tracing each value of a subject's statistics to sampled rows that hold it.
 *
 * Statistics and rows are both cut into pieces: whole values, elements, or the
 * ends and lengths of ranges.  A row is a witness of the pieces that it has,
 * byte for byte.  What cannot be traced is not stored.
 *
 * Nothing can be traced in what an extension's own function makes: its numbers
 * may be values too.  So every sampled row is a witness of all of that.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "tsearch/ts_type.h"
#include "utils/array.h"
#include "utils/float.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/multirangetypes.h"

#include "compat.h"
#include "base/compare.h"
#include "pack/datum.h"
#include "statistics/row_types.h"
#include "statistics/witness.h"

typedef enum Part
{
	PART_WHOLE,
	PART_LOWER,
	PART_UPPER
} Part;

/* A piece that a value of the statistics is made of. */
typedef struct Wanted
{
	Part part;
	SkvBytes bytes;
	SkvWitnessed *value;
	int holders; /* how many rows have it */
	int passed;	 /* how many of those the second pass has seen */
} Wanted;

typedef struct Tracer
{
	int kind; /* of the slot */
	SkvShape shape;
	Wanted *wanted; /* sorted once complete */
	int nwanted;
	SkvWitnessed *value; /* the one being cut up; NULL while rows are */
	uint64 row_id;		 /* the row being cut up; 0 in the first pass, which counts */
} Tracer;

static int
compare_wanted(const void *a, const void *b)
{
	const Wanted *left = a;
	const Wanted *right = b;

	if (left->part != right->part)
		return left->part < right->part ? -1 : 1;
	if (left->bytes.len != right->bytes.len)
		return left->bytes.len < right->bytes.len ? -1 : 1;
	return memcmp(left->bytes.data, right->bytes.data, left->bytes.len);
}

/* Witnesses are spread evenly, so that deleting the old rows, or the new, leaves some. */
static void
meet_holder(Wanted *wanted, uint64 row_id)
{
	SkvWitnessed *value = wanted->value;
	int64 gaps = wanted->part == PART_WHOLE ? SKV_MAX_WITNESSES - 1 : 0;
	int64 last = wanted->holders - 1;
	int64 passed;

	if (row_id == 0)
	{
		wanted->holders++;
		return;
	}
	passed = wanted->passed++;
	if ((passed == 0 || passed * gaps / last > (passed - 1) * gaps / last) &&
		value->nwitnesses < SKV_MAX_WITNESSES)
		value->witnesses[value->nwitnesses++] = row_id;
}

static void
meet_piece(Tracer *tracer, Part part, SkvBytes bytes)
{
	Wanted piece = {.part = part, .bytes = bytes, .value = tracer->value};
	Wanted *end = tracer->wanted + tracer->nwanted;
	Wanted *match;

	if (tracer->value != NULL)
	{
		tracer->wanted[tracer->nwanted++] = piece;
		return;
	}
	match = bsearch(&piece, tracer->wanted, tracer->nwanted, sizeof(Wanted), compare_wanted);
	if (match == NULL)
		return;
	while (match > tracer->wanted && compare_wanted(match - 1, &piece) == 0)
		match--;
	for (; match < end && compare_wanted(match, &piece) == 0; match++)
		meet_holder(match, tracer->row_id);
}

/* A value's bytes, which last as long as the current memory context. */
static SkvBytes
bytes_of(Datum value, SkvShape shape)
{
	Datum *home = palloc(sizeof(Datum));

	*home = value;
	return skv_field_from_datum(home, shape);
}

static void
cut_elements(Tracer *tracer, Oid type, Datum container)
{
	if (type == TSVECTOROID)
	{
		TSVector vector = DatumGetTSVector(container);

		for (int i = 0; i < vector->size; i++)
			meet_piece(tracer, PART_WHOLE,
					   skv_bytes(STRPTR(vector) + ARRPTR(vector)[i].pos, ARRPTR(vector)[i].len));
	}
	else if (type_is_array(type))
	{
		ArrayIterator elements = array_create_iterator(DatumGetArrayTypeP(container), 0, NULL);
		Datum element;
		bool isnull;

		while (array_iterate(elements, &element, &isnull))
			if (!isnull)
				meet_piece(tracer, PART_WHOLE, bytes_of(element, tracer->shape));
	}
}

/* Finds the ends of a range or a multirange, and returns the range type; NULL if there are none. */
static TypeCacheEntry *
find_ends(Oid type, Datum value, RangeBound *lower, RangeBound *upper)
{
	TypeCacheEntry *cache =
		lookup_type_cache(type, TYPECACHE_RANGE_INFO | TYPECACHE_MULTIRANGE_INFO);
	RangeType *range;
	bool empty;

	if (cache->typtype == TYPTYPE_MULTIRANGE)
	{
		cache = cache->rngtype;
		range = multirange_get_union_range(cache, DatumGetMultirangeTypeP(value));
	}
	else if (cache->typtype == TYPTYPE_RANGE)
		range = DatumGetRangeTypeP(value);
	else
		return NULL;
	range_deserialize(cache, range, lower, upper, &empty);
	return empty ? NULL : cache;
}

/* A histogram of ranges pairs the lower end of one row with the upper end of another. */
static void
cut_ends(Tracer *tracer, Oid type, Datum value)
{
	RangeBound ends[2];
	TypeCacheEntry *range = find_ends(type, value, &ends[0], &ends[1]);

	for (int i = 0; i < 2 && range != NULL; i++)
	{
		SkvShape shape = {range->rngelemtype->typlen, range->rngelemtype->typbyval};

		meet_piece(tracer, ends[i].lower ? PART_LOWER : PART_UPPER,
				   ends[i].infinite ? skv_bytes("", 0) : bytes_of(ends[i].val, shape));
	}
}

static void
cut_length(Tracer *tracer, Oid type, Datum value)
{
	RangeBound lower;
	RangeBound upper;
	TypeCacheEntry *range = find_ends(type, value, &lower, &upper);
	Datum length = Float8GetDatum(1);

	if (range == NULL)
		return;
	if (lower.infinite || upper.infinite)
		length = Float8GetDatum(get_float8_infinity());
	else if (OidIsValid(range->rng_subdiff_finfo.fn_oid))
		length = FunctionCall2Coll(&range->rng_subdiff_finfo, range->rng_collation, upper.val,
								   lower.val);
	meet_piece(tracer, PART_WHOLE, bytes_of(length, tracer->shape));
}

static void
cut_row(Tracer *tracer, Oid type, Datum value)
{
	if (tracer->kind == STATISTIC_KIND_MCELEM)
		cut_elements(tracer, type, value);
	else if (tracer->kind == STATISTIC_KIND_BOUNDS_HISTOGRAM)
		cut_ends(tracer, type, value);
	else if (tracer->kind == STATISTIC_KIND_RANGE_LENGTH_HISTOGRAM)
		cut_length(tracer, type, value);
	else
		meet_piece(tracer, PART_WHOLE, bytes_of(value, tracer->shape));
}

/* Copies a slot of the statistics.  Its values have no witnesses yet. */
static void
copy_slot(SkvStatisticSlot *slot, const VacAttrStats *stats, int number)
{
	SkvShape shape = {stats->statyplen[number], stats->statypbyval[number]};
	int nvalues = stats->numvalues[number];

	slot->header = (SkvSlotHeader){.kind = stats->stakind[number],
								   .operator_id = stats->staop[number],
								   .collation = stats->stacoll[number],
								   .value_type = nvalues > 0 ? stats->statypid[number] : InvalidOid,
								   .nnumbers = stats->numnumbers[number],
								   .nvalues = nvalues};
	slot->numbers = palloc(slot->header.nnumbers * sizeof(float4));
	for (uint32 i = 0; i < slot->header.nnumbers; i++)
		slot->numbers[i] = stats->stanumbers[number][i];
	slot->values = palloc0(nvalues * sizeof(SkvWitnessed));
	for (int i = 0; i < nvalues; i++)
	{
		slot->values[i].value = bytes_of(stats->stavalues[number][i], shape);
		slot->values[i].needed = slot->header.kind == STATISTIC_KIND_BOUNDS_HISTOGRAM ? 2 : 1;
	}
}

/* Copies a slot, and lists the pieces of its values. */
static Tracer
start_slot(SkvStatisticSlot *slot, const VacAttrStats *stats, int number)
{
	Tracer tracer = {.kind = stats->stakind[number],
					 .shape = {stats->statyplen[number], stats->statypbyval[number]}};

	copy_slot(slot, stats, number);
	tracer.wanted = palloc(2 * sizeof(Wanted) * slot->header.nvalues);
	for (uint32 i = 0; i < slot->header.nvalues; i++)
	{
		tracer.value = &slot->values[i];
		if (tracer.kind == STATISTIC_KIND_BOUNDS_HISTOGRAM)
			cut_ends(&tracer, slot->header.value_type, stats->stavalues[number][i]);
		else
			meet_piece(&tracer, PART_WHOLE, tracer.value->value);
	}
	tracer.value = NULL;
	qsort(tracer.wanted, tracer.nwanted, sizeof(Wanted), compare_wanted);
	return tracer;
}

static void
trace(Tracer *tracer, const SkvSample *sample, const SkvSubject *subject, int first, int end)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "securekv witnesses", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	Oid type = getBaseType(subject->stats->attrtypid);

	for (int pass = 0; pass < 2 && tracer->nwanted > 0; pass++)
		for (int row = first; row < end; row++)
		{
			if (subject->states[row] != SKV_SAMPLED_VALUE)
				continue;
			skv_analyze_delay_point();
			tracer->row_id = pass == 0 ? 0 : sample->row_ids[row];
			cut_row(tracer, type, subject->values[row]);
			MemoryContextReset(scratch);
		}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
}

/* Whether a slot's values are what its kind says, and of use when some are left out. */
static bool
is_traceable(const SkvSubject *subject, int number)
{
	const VacAttrStats *stats = subject->stats;
	bool whole = stats->statypid[number] == stats->attrtypid;

	if (subject->name.topic == SKV_TOPIC_INHERITED)
		return stats->stakind[number] == STATISTIC_KIND_MCV && whole;
	switch (stats->stakind[number])
	{
		case STATISTIC_KIND_MCV:
		case STATISTIC_KIND_HISTOGRAM:
			return whole;
		case STATISTIC_KIND_MCELEM:
			return getBaseType(stats->attrtypid) == TSVECTOROID ||
				   stats->statypid[number] == get_base_element_type(stats->attrtypid);
		case STATISTIC_KIND_CORRELATION:
		case STATISTIC_KIND_DECHIST:
			return stats->numvalues[number] == 0;
		case STATISTIC_KIND_RANGE_LENGTH_HISTOGRAM:
		case STATISTIC_KIND_BOUNDS_HISTOGRAM:
			return true;
		default:
			return false;
	}
}

static void
keep_traceable(SkvStatistic *statistic, const SkvSample *sample, const SkvSubject *subject,
			   int first, int end)
{
	for (int number = 0; number < STATISTIC_NUM_SLOTS; number++)
		if (is_traceable(subject, number))
		{
			Tracer tracer =
				start_slot(&statistic->slots[statistic->header.nslots++], subject->stats, number);

			trace(&tracer, sample, subject, first, end);
		}
}

static void
keep_whole(SkvStatistic *statistic, const SkvSample *sample, const SkvSubject *subject)
{
	uint64 *row_ids = palloc(sample->count * sizeof(uint64));
	size_t count = 0;

	for (int row = 0; row < sample->count; row++)
		if (subject->states[row] == SKV_SAMPLED_VALUE)
			row_ids[count++] = sample->row_ids[row];
	qsort(row_ids, count, sizeof(uint64), skv_compare_uint64);
	statistic->whole = true;
	statistic->sampled = skv_bytes(row_ids, count * sizeof(uint64));
	statistic->header.nslots = STATISTIC_NUM_SLOTS;
	for (int number = 0; number < STATISTIC_NUM_SLOTS; number++)
		copy_slot(&statistic->slots[number], subject->stats, number);
}

/* A parent's statistics come from the rows of several tables, which none of them can vouch for. */
SkvStatistic *
skv_witness_statistic(const SkvSample *sample, const SkvSubject *subject, int first, int end)
{
	const VacAttrStats *stats = subject->stats;
	SkvStatistic *statistic = skv_statistic_create();

	statistic->header.type = stats->attrtypid;
	statistic->header.collation = stats->attrcollid;
	statistic->header.null_fraction = stats->stanullfrac;
	statistic->header.distinct = stats->stadistinct;
	statistic->header.width = stats->stawidth;
	statistic->row_types = skv_describe_row_types(stats->attrtypid);
	if (!skv_type_has_own_statistics(stats->attrtypid))
		keep_traceable(statistic, sample, subject, first, end);
	else if (subject->name.topic != SKV_TOPIC_INHERITED)
		keep_whole(statistic, sample, subject);
	skv_statistic_drop_unwitnessed(statistic);
	return statistic;
}
