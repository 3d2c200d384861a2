/*
 * values.c
 *		Comparisons on a column of values, as a range of its keys.
 *
 * The operators themselves say where the range starts and ends, so their
 * arguments may be of any type that the class compares with.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_type.h"
#include "datatype/timestamp.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "search/values.h"

/* No time zone is further than this from UTC. */
#define MOST_ZONE_OFFSET (8 * USECS_PER_DAY)

/* Values lie beyond a bound if its test gives `beyond` for them. */
typedef struct Bound
{
	FmgrInfo test;
	Datum argument;
	bool beyond;
} Bound;

typedef struct ValueRange
{
	SkvKeyRange range;
	SkvSearch *search;
	Oid collation;
	List *keys;
	List *lower;
	List *upper;
} ValueRange;

ScanKey
skv_find_equality(const SkvSearch *search, List *keys)
{
	ListCell *cell;

	foreach (cell, keys)
	{
		ScanKey key = lfirst(cell);

		if (key->sk_strategy == BTEqualStrategyNumber &&
			(!OidIsValid(key->sk_subtype) ||
			 key->sk_subtype == search->layout->parts[key->sk_attno - 1].type))
			return key;
	}
	return NULL;
}

static bool
is_beyond(const ValueRange *values, List *bounds, Datum value)
{
	ListCell *cell;

	foreach (cell, bounds)
	{
		Bound *bound = lfirst(cell);

		if (DatumGetBool(FunctionCall2Coll(&bound->test, values->collation, value,
										   bound->argument)) == bound->beyond)
			return true;
	}
	return false;
}

static bool
is_before(SkvKeyRange *range, SkvField key)
{
	ValueRange *values = (ValueRange *) range;
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	bool before = is_beyond(values, values->lower, skv_key_value(values->search, key, &space));

	skv_datum_space_release(&space);
	return before;
}

static SkvKeyVerdict
judge(SkvKeyRange *range, SkvField field)
{
	ValueRange *values = (ValueRange *) range;
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	Datum value = skv_key_value(values->search, field, &space);
	ListCell *cell;

	foreach (cell, values->keys)
	{
		ScanKey key = lfirst(cell);

		if (!DatumGetBool(
				FunctionCall2Coll(&key->sk_func, values->collation, value, key->sk_argument)))
			return is_beyond(values, values->upper, value) ? SKV_KEY_STOP : SKV_KEY_SKIP;
	}
	return SKV_KEY_TAKE;
}

static List *
with_bound(List *bounds, Oid function, Datum argument, bool beyond)
{
	Bound *bound = palloc(sizeof(Bound));

	fmgr_info(function, &bound->test);
	bound->argument = argument;
	bound->beyond = beyond;
	return lappend(bounds, bound);
}

/* A change of the clocks puts local times out of order as moments, so the bounds leave a margin. */
static void
bound_local_times(ValueRange *values, ScanKey key)
{
	Timestamp moment = DatumGetTimestampTz(key->sk_argument);
	int64 margin = TIMESTAMP_NOT_FINITE(moment) ? 0 : MOST_ZONE_OFFSET;

	if (key->sk_strategy >= BTEqualStrategyNumber)
		values->lower =
			with_bound(values->lower, F_TIMESTAMP_LT, TimestampGetDatum(moment - margin), true);
	if (key->sk_strategy <= BTEqualStrategyNumber && moment <= PG_INT64_MAX - margin)
		values->upper =
			with_bound(values->upper, F_TIMESTAMP_GT, TimestampGetDatum(moment + margin), true);
}

static List *
with_strict_bound(List *bounds, const SkvPart *part, ScanKey key, int16 strategy)
{
	Oid member =
		get_opfamily_member(part->family, part->type,
							OidIsValid(key->sk_subtype) ? key->sk_subtype : part->type, strategy);

	return OidIsValid(member) ? with_bound(bounds, get_opcode(member), key->sk_argument, true)
							  : bounds;
}

static void
bound_by(ValueRange *values, const SkvPart *part, ScanKey key)
{
	if (key->sk_strategy > BTMaxStrategyNumber)
		return;
	if (part->type == TIMESTAMPOID && key->sk_subtype == TIMESTAMPTZOID)
		bound_local_times(values, key);
	else if (key->sk_strategy < BTEqualStrategyNumber)
		values->upper = with_bound(values->upper, key->sk_func.fn_oid, key->sk_argument, false);
	else if (key->sk_strategy > BTEqualStrategyNumber)
		values->lower = with_bound(values->lower, key->sk_func.fn_oid, key->sk_argument, false);
	else
	{
		values->lower = with_strict_bound(values->lower, part, key, BTLessStrategyNumber);
		values->upper = with_strict_bound(values->upper, part, key, BTGreaterStrategyNumber);
	}
}

SkvKeyRange *
skv_value_range(SkvSearch *search, int number, List *keys)
{
	const SkvPart *part = &search->layout->parts[number];
	ValueRange *values = palloc(sizeof(ValueRange));
	ListCell *cell;

	*values = (ValueRange){.search = search, .collation = part->collation, .keys = keys};
	values->range =
		(SkvKeyRange){.tag = skv_tag(number, SKV_KEY_PLAIN), .before = is_before, .judge = judge};
	foreach (cell, keys)
		bound_by(values, part, lfirst(cell));
	return &values->range;
}
