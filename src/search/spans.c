/*
 * spans.c
 *		Ranges and multiranges as keys, and their operators as ranges of such keys.
 *
 * Each bound becomes a number that never falls as the bound rises, so the spans
 * within limits include all that match, and the executor rechecks them.  A key is
 *
 *	tag, the group's hash, length class, lower bound, length
 *
 * A span of class c is shorter than 4^c, so those that reach up to a point start
 * at most that far before it.  A search reads one stretch of each class in use.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "port/pg_bitutils.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/multirangetypes.h"
#include "utils/rangetypes.h"
#include "utils/rel.h"

#include "search/spans.h"

#define GROUP_SIZE 4
#define BOUND_SIZE 8
#define LAST_CLASS 32
#define LONGEST_SPAN_KEY (1 + GROUP_SIZE + 1 + 2 * BOUND_SIZE)
#define MIDDLE ((uint64) 1 << 63)

/* Integers are doubled, so that an exclusive bound has a number of its own; beyond this they tie.
 */
#define MOST_DOUBLED (PG_INT64_MAX / 2 - 1)

typedef struct Span
{
	bool empty;
	uint64 lower;
	uint64 upper;
} Span;

typedef struct SpanRange
{
	SkvKeyRange range;
	SkvSearch *search;
	SkvSpanLimits limits;
	size_t class_at;			   /* the length of what all its keys start with */
	uint8 start[LONGEST_SPAN_KEY]; /* of class 0 */
	uint8 target[LONGEST_SPAN_KEY];
} SpanRange;

static uint64
place_integer(int64 value, int nudge)
{
	if (value > MOST_DOUBLED || value < -MOST_DOUBLED)
		return value > 0 ? PG_UINT64_MAX : 0;
	return (uint64) (2 * value + nudge) + MIDDLE;
}

static uint64
place_float(double value)
{
	uint64 bits;

	if (isnan(value))
		return PG_UINT64_MAX;
	if (value == 0)
		return MIDDLE;
	memcpy(&bits, &value, sizeof(bits));
	return value < 0 ? ~bits : bits | MIDDLE;
}

/* All the values of a type whose order we do not know have one number, and so are all read. */
static uint64
place_value(const TypeCacheEntry *type, Datum value, int nudge)
{
	switch (type->rng_cmp_proc_finfo.fn_oid)
	{
		case F_BTINT2CMP:
			return place_integer(DatumGetInt16(value), nudge);
		case F_BTINT4CMP:
		case F_DATE_CMP:
			return place_integer(DatumGetInt32(value), nudge);
		case F_BTINT8CMP:
		case F_CASH_CMP:
		case F_TIME_CMP:
		case F_TIMESTAMP_CMP:
		case F_TIMESTAMPTZ_CMP:
			return place_integer(DatumGetInt64(value), nudge);
		case F_BTFLOAT4CMP:
			return place_float(DatumGetFloat4(value));
		case F_BTFLOAT8CMP:
			return place_float(DatumGetFloat8(value));
		case F_NUMERIC_CMP:
			return place_float(
				DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, value)));
		default:
			return MIDDLE;
	}
}

static uint64
place_bound(const TypeCacheEntry *type, const RangeBound *bound)
{
	if (bound->infinite)
		return bound->lower ? 0 : PG_UINT64_MAX;
	return place_value(type, bound->val, bound->inclusive ? 0 : bound->lower ? 1 : -1);
}

/* The type cache's entry of a range type, or of a multirange type's ranges. */
static TypeCacheEntry *
range_type(Oid type)
{
	TypeCacheEntry *entry =
		lookup_type_cache(type, TYPECACHE_RANGE_INFO | TYPECACHE_MULTIRANGE_INFO);

	return entry->typtype == TYPTYPE_MULTIRANGE ? entry->rngtype : entry;
}

/* Both kinds of value start with the OID of their type.  A multirange gives its hull. */
static Span
span_of(Datum value)
{
	RangeType *range = DatumGetRangeTypeP(value);
	MultirangeType *ranges = (MultirangeType *) range;
	TypeCacheEntry *type = range_type(RangeTypeGetOid(range));
	RangeBound lower;
	RangeBound upper;
	RangeBound inner;
	bool empty;

	if (type->type_id == RangeTypeGetOid(range))
		range_deserialize(type, range, &lower, &upper, &empty);
	else
	{
		empty = MultirangeIsEmpty(ranges);
		if (!empty)
		{
			multirange_get_bounds(type, ranges, 0, &lower, &inner);
			multirange_get_bounds(type, ranges, ranges->rangeCount - 1, &inner, &upper);
		}
	}
	return empty ? (Span){.empty = true}
				 : (Span){false, place_bound(type, &lower), place_bound(type, &upper)};
}

static uint8 *
put_place(uint8 *key, SkvSpanPlace place)
{
	*key++ = place.tag;
	return place.tag == SKV_TAG_GROUP ? skv_put_ordered(key, place.group, GROUP_SIZE) : key;
}

static inline int
length_size(int class)
{
	return (class + 3) / 4;
}

SkvField
skv_span_key(SkvSpanPlace place, Datum value)
{
	Span span = span_of(value);
	uint64 length = span.upper - span.lower;
	int class = length == 0 ? 0 : pg_leftmost_one_pos64(length) / 2 + 1;
	uint8 *key;
	uint8 *end;

	if (span.empty)
		return skv_bytes(NULL, 0);
	key = palloc(LONGEST_SPAN_KEY);
	end = put_place(key, place);
	*end++ = (uint8) class;
	end = skv_put_ordered(end, span.lower, BOUND_SIZE);
	end = skv_put_ordered(end, length, length_size(class));
	return skv_bytes(key, end - key);
}

static TypeCacheEntry *
type_of_column(Relation index, int column)
{
	AttrNumber attnum = index->rd_index->indkey.values[column];
	int position = 0;

	if (attnum != 0)
		return range_type(getBaseType(get_atttype(index->rd_index->indrelid, attnum)));
	for (int i = 0; i < column; i++)
		position += index->rd_index->indkey.values[i] == 0;
	return range_type(
		getBaseType(exprType(list_nth(RelationGetIndexExpressions(index), position))));
}

static void
limit_lower(SkvSpanLimits *limits, uint64 least, uint64 most)
{
	limits->least_lower = Max(limits->least_lower, least);
	limits->most_lower = Min(limits->most_lower, most);
}

static void
limit_upper(SkvSpanLimits *limits, uint64 least, uint64 most)
{
	limits->least_upper = Max(limits->least_upper, least);
	limits->most_upper = Min(limits->most_upper, most);
}

static void
limit_to_overlap(SkvSpanLimits *limits, uint64 lower, uint64 upper)
{
	limit_lower(limits, 0, upper);
	limit_upper(limits, lower, PG_UINT64_MAX);
}

/* A user's canonical function may call bounds adjacent that lie any distance apart. */
static void
limit_to_touch(SkvSpanLimits *limits, const TypeCacheEntry *type, Span query)
{
	if (type->rng_canonical_finfo.fn_oid < FirstNormalObjectId)
		limit_to_overlap(limits, query.lower - (query.lower > 0),
						 query.upper + (query.upper < PG_UINT64_MAX));
}

static void
limit_by_span(SkvSpanLimits *limits, Relation index, ScanKey key, Span query)
{
	switch (key->sk_strategy)
	{
		case RANGESTRAT_OVERLAPS:
			limit_to_overlap(limits, query.lower, query.upper);
			break;
		case RANGESTRAT_ADJACENT:
			limit_to_touch(limits, type_of_column(index, key->sk_attno - 1), query);
			break;
		case RANGESTRAT_CONTAINS:
		case RANGESTRAT_CONTAINS_ELEM:
			limit_to_overlap(limits, query.upper, query.lower);
			break;
		case RANGESTRAT_CONTAINED_BY:
			limit_lower(limits, query.lower, query.upper);
			limit_upper(limits, query.lower, query.upper);
			break;
		case RANGESTRAT_EQ:
			limit_lower(limits, query.lower, query.lower);
			limit_upper(limits, query.upper, query.upper);
			break;
		case RANGESTRAT_BEFORE:
			limit_upper(limits, 0, query.lower);
			break;
		case RANGESTRAT_OVERLEFT:
			limit_upper(limits, 0, query.upper);
			break;
		case RANGESTRAT_AFTER:
			limit_lower(limits, query.upper, PG_UINT64_MAX);
			break;
		case RANGESTRAT_OVERRIGHT:
			limit_lower(limits, query.lower, PG_UINT64_MAX);
			break;
		default:
			elog(ERROR, "unrecognized range strategy: %d", key->sk_strategy);
	}
}

void
skv_span_restrict(SkvSpanLimits *limits, Relation index, ScanKey key)
{
	Span query = {.empty = false};

	if (key->sk_strategy == RANGESTRAT_CONTAINS_ELEM)
		query.lower = query.upper =
			place_value(type_of_column(index, key->sk_attno - 1), key->sk_argument, 0);
	else
		query = span_of(key->sk_argument);

	if (query.empty && key->sk_strategy == RANGESTRAT_CONTAINS)
		return;
	limits->empty &= key->sk_strategy == RANGESTRAT_CONTAINED_BY ||
					 (key->sk_strategy == RANGESTRAT_EQ && query.empty);
	if (query.empty)
		limit_lower(limits, 1, 0);
	else
		limit_by_span(limits, index, key, query);
}

/* The least lower bound that a span of a class can have within the limits. */
static uint64
start_of_class(const SkvSpanLimits *limits, int class)
{
	uint64 longest = class >= LAST_CLASS ? PG_UINT64_MAX : ((uint64) 1 << (2 * class)) - 1;

	return Max(limits->least_lower, limits->least_upper - Min(longest, limits->least_upper));
}

static SkvKeyVerdict
leap_to_class(SpanRange *spans, int class)
{
	spans->target[spans->class_at] = (uint8) class;
	skv_put_ordered(spans->target + spans->class_at + 1, start_of_class(&spans->limits, class),
					BOUND_SIZE);
	return SKV_KEY_LEAP;
}

static bool
is_before(SkvKeyRange *range, SkvField key)
{
	SpanRange *spans = (SpanRange *) range;

	return memcmp(key.data, spans->start, Min(key.len, range->target.len)) < 0;
}

static SkvKeyVerdict
judge(SkvKeyRange *range, SkvField key)
{
	SpanRange *spans = (SpanRange *) range;
	const SkvSpanLimits *limits = &spans->limits;
	int class = key.len >= range->target.len ? key.data[spans->class_at] : LAST_CLASS + 1;
	uint64 lower;
	uint64 upper;

	if (class > LAST_CLASS || key.len != range->target.len + length_size(class))
		skv_search_damaged(spans->search);
	if (memcmp(key.data, spans->start, spans->class_at) != 0)
		return SKV_KEY_STOP;
	lower = skv_get_ordered(key.data + spans->class_at + 1, BOUND_SIZE);
	upper = lower + skv_get_ordered(key.data + range->target.len, length_size(class));
	if (lower < start_of_class(limits, class))
		return leap_to_class(spans, class);
	if (lower > limits->most_lower)
		return class == LAST_CLASS ? SKV_KEY_STOP : leap_to_class(spans, class + 1);
	return upper >= limits->least_upper && upper <= limits->most_upper ? SKV_KEY_TAKE
																	   : SKV_KEY_SKIP;
}

SkvKeyRange *
skv_span_range(SkvSearch *search, SkvSpanPlace place, SkvSpanLimits limits)
{
	SpanRange *spans;

	limits.most_lower = Min(limits.most_lower, limits.most_upper);
	if (limits.least_lower > limits.most_lower || limits.least_upper > limits.most_upper)
		return NULL;

	spans = palloc0(sizeof(SpanRange));
	spans->search = search;
	spans->limits = limits;
	spans->class_at = put_place(spans->target, place) - spans->target;
	spans->range = (SkvKeyRange){place.tag, is_before, judge,
								 skv_bytes(spans->target, spans->class_at + 1 + BOUND_SIZE)};
	(void) leap_to_class(spans, 0);
	memcpy(spans->start, spans->target, sizeof(spans->start));
	return &spans->range;
}
