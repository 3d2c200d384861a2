/*
 * ranges.c
 *		A scan's keys as ranges of the tree, and as a filter on the entries in them.
 *
 * The leading columns that must equal something form a prefix, and each choice
 * of values for them is one range.  Inequalities on the next column bound it.
 * Redundant and contradictory bounds need no care: a key is outside the range
 * if any bound says so.  All other conditions are tested on each entry.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "utils/memutils.h"

#include "index/ranges.h"

/* One end of a range, on the columns that follow the prefix. */
typedef struct Bound
{
	const SkvProbe *probes;
	int nprobes;
	bool inclusive;
} Bound;

typedef struct Bounds
{
	Bound *items;
	int count;
} Bounds;

struct SkvIndexRanges
{
	SkvComparisonCache cache;
	MemoryContext context; /* of what the pointers below lead to */
	int nprefix;
	const SkvCondition *prefix[INDEX_MAX_KEYS];
	SkvRangeChoice choice;
	Bounds low;
	Bounds high;
	SkvProbe null_probe; /* on the column after the prefix */
	const SkvCondition **filters;
	int nfilters;
};

SkvIndexRanges *
skv_ranges_create(const SkvIndex *index)
{
	SkvIndexRanges *ranges = palloc0(sizeof(SkvIndexRanges));

	ranges->cache.index = index;
	ranges->cache.context = CurrentMemoryContext;
	ranges->context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv scan keys", ALLOCSET_SMALL_SIZES);
	return ranges;
}

static void
choose_prefix(SkvIndexRanges *ranges, const SkvCondition *conditions, int count)
{
	for (ranges->nprefix = 0; ranges->nprefix < ranges->cache.index->nkeycolumns; ranges->nprefix++)
	{
		const SkvCondition *best = NULL;

		for (int i = 0; i < count; i++)
			if (conditions[i].kind == SKV_ONE_OF &&
				conditions[i].probes[0].field == ranges->nprefix &&
				(best == NULL || conditions[i].nprobes < best->nprobes))
				best = &conditions[i];
		if (best == NULL)
			return;
		ranges->prefix[ranges->nprefix] = best;
	}
}

static void
add_bound(Bounds *bounds, const SkvProbe *probes, int nprobes, bool inclusive)
{
	bounds->items[bounds->count++] = (Bound){probes, nprobes, inclusive};
}

/* A row bounds the range for as long as its members follow the index's columns and direction. */
static void
bound_by_inequality(SkvIndexRanges *ranges, const SkvCondition *condition)
{
	const SkvProbe *probes = condition->probes;
	StrategyNumber strategy = condition->key->sk_strategy;
	bool descending = probes[0].column->descending;
	bool is_high = (strategy < BTEqualStrategyNumber) != descending;
	bool inclusive =
		strategy == BTLessEqualStrategyNumber || strategy == BTGreaterEqualStrategyNumber;
	int usable = 1;

	if (condition->limit != NULL)
	{
		add_bound(is_high ? &ranges->high : &ranges->low, condition->limit, 1, true);
		return;
	}
	while (usable < condition->nordered && !probes[usable].isnull &&
		   probes[usable].field == probes[0].field + usable &&
		   probes[usable].column->descending == descending)
		usable++;
	if (usable < condition->nprobes)
		inclusive = !probes[usable].isnull;
	add_bound(is_high ? &ranges->high : &ranges->low, probes, usable, inclusive);
}

static void
bound_by_nulls(SkvIndexRanges *ranges)
{
	const SkvIndexColumn *column = &ranges->cache.index->columns[ranges->nprefix];

	ranges->null_probe = (SkvProbe){.column = column, .field = ranges->nprefix, .isnull = true};
	add_bound(column->nulls_first ? &ranges->low : &ranges->high, &ranges->null_probe, 1, false);
}

static void
sort_out_conditions(SkvIndexRanges *ranges, const SkvCondition *conditions, int count)
{
	bool bounded = false;

	choose_prefix(ranges, conditions, count);
	for (int i = 0; i < count; i++)
	{
		const SkvCondition *condition = &conditions[i];
		int field = condition->probes[0].field;
		bool ensured = field < ranges->nprefix && ranges->prefix[field] == condition;

		if (field == ranges->nprefix)
		{
			bounded = true;
			if (condition->kind == SKV_INEQUALITY || condition->limit != NULL)
				bound_by_inequality(ranges, condition);
			ensured = condition->kind != SKV_OPERATOR && condition->limit == NULL &&
					  condition->nprobes == 1;
		}
		if (!ensured)
			ranges->filters[ranges->nfilters++] = condition;
	}
	if (bounded)
		bound_by_nulls(ranges);
}

bool
skv_ranges_set(SkvIndexRanges *ranges, ScanKey keys, int nkeys)
{
	SkvCondition *conditions;
	MemoryContext caller;
	bool satisfiable = true;

	MemoryContextReset(ranges->context);
	caller = MemoryContextSwitchTo(ranges->context);
	conditions = palloc(nkeys * sizeof(SkvCondition));
	ranges->low = (Bounds){palloc((nkeys + 1) * sizeof(Bound)), 0};
	ranges->high = (Bounds){palloc((nkeys + 1) * sizeof(Bound)), 0};
	ranges->filters = palloc(nkeys * sizeof(SkvCondition *));
	ranges->nfilters = 0;

	for (int i = 0; i < nkeys && satisfiable; i++)
		satisfiable = skv_condition_init(&conditions[i], &keys[i], &ranges->cache);
	if (satisfiable)
		sort_out_conditions(ranges, conditions, nkeys);
	MemoryContextSwitchTo(caller);
	return satisfiable;
}

static int
first_value(const SkvCondition *condition, ScanDirection direction)
{
	return ScanDirectionIsForward(direction) ? 0 : condition->nprobes - 1;
}

void
skv_ranges_first(SkvIndexRanges *ranges, ScanDirection direction)
{
	for (int i = 0; i < ranges->nprefix; i++)
		ranges->choice.values[i] = first_value(ranges->prefix[i], direction);
}

bool
skv_ranges_next(SkvIndexRanges *ranges, ScanDirection direction)
{
	for (int i = ranges->nprefix - 1; i >= 0; i--)
	{
		int *value = &ranges->choice.values[i];

		*value += ScanDirectionIsForward(direction) ? 1 : -1;
		if (*value >= 0 && *value < ranges->prefix[i]->nprobes)
			return true;
		*value = first_value(ranges->prefix[i], direction);
	}
	return false;
}

SkvRangeChoice *
skv_ranges_choice(SkvIndexRanges *ranges)
{
	return &ranges->choice;
}

static int
compare_with_prefix(const SkvIndexRanges *ranges, const SkvField *key)
{
	int order = 0;

	for (int i = 0; i < ranges->nprefix && order == 0; i++)
		order = skv_probe_compare(&ranges->prefix[i]->probes[ranges->choice.values[i]], key[i]);
	return order;
}

static bool
is_outside(const SkvIndexRanges *ranges, const SkvField *key, bool above)
{
	const Bounds *bounds = above ? &ranges->high : &ranges->low;
	int order = compare_with_prefix(ranges, key);

	if (order != 0)
		return (order > 0) == above;
	for (int i = 0; i < bounds->count; i++)
	{
		const Bound *bound = &bounds->items[i];

		order = 0;
		for (int j = 0; j < bound->nprobes && order == 0; j++)
			order = skv_probe_compare(&bound->probes[j], key[bound->probes[j].field]);
		if (order == 0 ? !bound->inclusive : (order > 0) == above)
			return true;
	}
	return false;
}

bool
skv_ranges_before(const SkvIndexRanges *ranges, const SkvField *key)
{
	return is_outside(ranges, key, false);
}

bool
skv_ranges_after(const SkvIndexRanges *ranges, const SkvField *key)
{
	return is_outside(ranges, key, true);
}

bool
skv_ranges_accept(const SkvIndexRanges *ranges, SkvRef entry)
{
	for (int i = 0; i < ranges->nfilters; i++)
		if (!skv_condition_holds(ranges->filters[i], entry))
			return false;
	return true;
}

const SkvCondition *
skv_ranges_filter(const SkvIndexRanges *ranges, int number)
{
	return number < ranges->nfilters ? ranges->filters[number] : NULL;
}
