/*
 * condition.c
 *		One scan key, made ready for comparing with fields.
 *
 * Btree's operators are strict, so a NULL on either side fails all but the
 * tests for NULL.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "catalog/pg_opfamily.h"
#include "catalog/pg_type.h"
#include "lib/qunique.h"
#include "utils/array.h"
#include "utils/lsyscache.h"

#include "base/zone.h"
#include "index/condition.h"

typedef struct Comparison
{
	int field;
	Oid left;
	Oid right;
	FmgrInfo function; /* its OID is invalid if the family has none */
} Comparison;

/* The family's comparison of two types, or NULL. */
static FmgrInfo *
find_comparison(SkvComparisonCache *cache, int field, Oid left, Oid right)
{
	Relation rel = cache->index->rel;
	Comparison *comparison = NULL;
	ListCell *cell;

	if (left == rel->rd_opcintype[field] && right == left)
		return index_getprocinfo(rel, (AttrNumber) (field + 1), BTORDER_PROC);

	foreach (cell, cache->comparisons)
	{
		Comparison *known = lfirst(cell);

		if (known->field == field && known->left == left && known->right == right)
			comparison = known;
	}
	if (comparison == NULL)
	{
		Oid function = get_opfamily_proc(rel->rd_opfamily[field], left, right, BTORDER_PROC);
		MemoryContext caller = MemoryContextSwitchTo(cache->context);

		comparison = palloc(sizeof(Comparison));
		*comparison = (Comparison){.field = field, .left = left, .right = right};
		if (OidIsValid(function))
			fmgr_info(function, &comparison->function);
		cache->comparisons = lappend(cache->comparisons, comparison);
		MemoryContextSwitchTo(caller);
	}
	return OidIsValid(comparison->function.fn_oid) ? &comparison->function : NULL;
}

static FmgrInfo *
require_comparison(SkvComparisonCache *cache, int field, Oid left, Oid right)
{
	FmgrInfo *function = find_comparison(cache, field, left, right);

	if (function == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				 errmsg("missing support function %d(%u,%u) for attribute %d of index \"%s\"",
						BTORDER_PROC, left, right, field + 1,
						RelationGetRelationName(cache->index->rel))));
	return function;
}

/* The type of a key's values; invalid if that is the column's own. */
static Oid
other_type(const SkvIndex *index, ScanKey key)
{
	Oid own = index->rel->rd_opcintype[key->sk_attno - 1];

	return key->sk_subtype == own ? InvalidOid : key->sk_subtype;
}

static SkvCompared
compared_types(const SkvIndex *index, ScanKey key)
{
	return (SkvCompared){index->rel->rd_opcintype[key->sk_attno - 1], other_type(index, key)};
}

/* Whether a key compares through the time zone, in the family whose order we know. */
static bool
is_zoned(const SkvIndex *index, ScanKey key)
{
	return index->rel->rd_opfamily[key->sk_attno - 1] < FirstNormalObjectId &&
		   skv_compares_by_zone(compared_types(index, key));
}

/* A probe for values of the column's own type, with none yet. */
static SkvProbe
own_probe(const SkvIndex *index, int field)
{
	const SkvIndexColumn *column = &index->columns[field];

	return (SkvProbe){.column = column,
					  .field = field,
					  .by = column->by,
					  .function = column->function,
					  .isnull = true};
}

/* A probe with no value yet.  It compares by a NULL function if the family lacks that. */
static SkvProbe
blank_probe(SkvComparisonCache *cache, ScanKey key)
{
	Relation rel = cache->index->rel;
	int field = key->sk_attno - 1;
	Oid type = other_type(cache->index, key);
	SkvProbe probe = own_probe(cache->index, field);

	if (!OidIsValid(type))
		return probe;
	if (probe.by == SKV_BY_INTEGER && rel->rd_opfamily[field] == INTEGER_BTREE_FAM_OID &&
		(type == INT2OID || type == INT4OID || type == INT8OID))
		return probe;
	probe.by = SKV_BY_FUNCTION;
	probe.function = find_comparison(cache, field, rel->rd_opcintype[field], type);
	return probe;
}

static bool
can_compare(const SkvProbe *probe)
{
	return probe->by != SKV_BY_FUNCTION || probe->function != NULL;
}

/* Bounds an inequality by the loosest of its first `count` probes, which are compared as `key`
 * says. */
static void
set_limit(SkvCondition *condition, const SkvIndex *index, ScanKey key, int count)
{
	bool upper = condition->key->sk_strategy < BTEqualStrategyNumber;

	for (int i = 0; i < count; i++)
	{
		SkvProbe limit = own_probe(index, key->sk_attno - 1);

		skv_probe_set(&limit,
					  skv_zone_limit(compared_types(index, key), condition->probes[i].value, upper),
					  false, InvalidOid);
		if (i == 0)
			condition->limit = palloc(sizeof(SkvProbe));
		if (i == 0 || (skv_probes_compare(&limit, condition->limit, limit.function) > 0) == upper)
			*condition->limit = limit;
	}
}

static void
init_scalar(SkvCondition *condition, SkvComparisonCache *cache)
{
	ScanKey key = condition->key;
	SkvProbe *probe = palloc(sizeof(SkvProbe));

	*probe = blank_probe(cache, key);
	skv_probe_set(probe, key->sk_argument, (key->sk_flags & SK_ISNULL) != 0,
				  other_type(cache->index, key));
	condition->probes = probe;
	condition->nprobes = condition->nordered = 1;

	if (key->sk_flags & SK_SEARCHNOTNULL)
		condition->kind = SKV_NOT_NULL;
	else if (key->sk_flags & SK_SEARCHNULL)
		condition->kind = SKV_ONE_OF;
	else if (!can_compare(probe))
		condition->kind = SKV_OPERATOR;
}

static bool
init_row(SkvCondition *condition, SkvComparisonCache *cache)
{
	ScanKey members = (ScanKey) DatumGetPointer(condition->key->sk_argument);
	int count = 1;

	while (!(members[count - 1].sk_flags & SK_ROW_END))
		count++;
	condition->probes = palloc(count * sizeof(SkvProbe));
	condition->nprobes = count;

	/* The executor has made sure that the family has each comparison. */
	for (int i = 0; i < count; i++)
	{
		condition->probes[i] = blank_probe(cache, &members[i]);
		skv_probe_set(&condition->probes[i], members[i].sk_argument,
					  (members[i].sk_flags & SK_ISNULL) != 0,
					  other_type(cache->index, &members[i]));
	}
	if (condition->probes[0].isnull)
		return false;
	while (condition->nordered < count && !is_zoned(cache->index, &members[condition->nordered]))
		condition->nordered++;
	if (condition->nordered == 0)
		set_limit(condition, cache->index, &members[0], 1);
	return true;
}

/* Makes a probe of each element that is not NULL. */
static void
read_array(SkvCondition *condition, SkvProbe blank, Oid type)
{
	ArrayType *array = DatumGetArrayTypeP(condition->key->sk_argument);
	Datum *values;
	bool *isnull;
	int count;
	int16 len;
	bool byval;
	char align;

	get_typlenbyvalalign(ARR_ELEMTYPE(array), &len, &byval, &align);
	deconstruct_array(array, ARR_ELEMTYPE(array), len, byval, align, &values, &isnull, &count);
	condition->probes = MemoryContextAllocHuge(CurrentMemoryContext, count * sizeof(SkvProbe));
	for (int i = 0; i < count; i++)
	{
		SkvProbe *probe = &condition->probes[condition->nprobes];

		if (isnull[i])
			continue;
		*probe = blank;
		skv_probe_set(probe, values[i], false, type);
		condition->nprobes++;
	}
}

static int
compare_in_index_order(const void *a, const void *b, void *function)
{
	return ((const SkvProbe *) a)->column->descending ? skv_probes_compare(b, a, function)
													  : skv_probes_compare(a, b, function);
}

/* Less than any element is less than the greatest, and the other way round. */
static void
keep_loosest_element(SkvCondition *condition, FmgrInfo *function)
{
	bool want_greatest = condition->key->sk_strategy < BTEqualStrategyNumber;
	SkvProbe *probes = condition->probes;

	for (int i = 1; i < condition->nprobes; i++)
		if ((skv_probes_compare(&probes[i], &probes[0], function) > 0) == want_greatest)
			probes[0] = probes[i];
	condition->nprobes = condition->nordered = 1;
}

static void
sort_probes(SkvCondition *condition, FmgrInfo *function)
{
	qsort_arg(condition->probes, condition->nprobes, sizeof(SkvProbe), compare_in_index_order,
			  function);
	condition->nprobes = (int) qunique_arg(condition->probes, condition->nprobes, sizeof(SkvProbe),
										   compare_in_index_order, function);
}

/* Replaces the probes of an equality by those for the keys that equal them. */
static void
translate_probes(SkvCondition *condition, const SkvIndex *index)
{
	SkvProbe blank = own_probe(index, condition->key->sk_attno - 1);
	const SkvProbe *given = condition->probes;
	const SkvProbe *end = given + condition->nprobes;

	condition->probes = MemoryContextAllocHuge(
		CurrentMemoryContext, sizeof(SkvProbe) * SKV_MAX_ZONE_EQUALS * condition->nprobes);
	for (condition->nprobes = 0; given < end; given++)
	{
		Datum keys[SKV_MAX_ZONE_EQUALS];
		int count = skv_zone_equals(compared_types(index, condition->key), given->value, keys);

		while (count > 0)
		{
			condition->probes[condition->nprobes] = blank;
			skv_probe_set(&condition->probes[condition->nprobes++], keys[--count], false,
						  InvalidOid);
		}
	}
	sort_probes(condition, blank.function);
}

static bool
init_zoned(SkvCondition *condition, SkvComparisonCache *cache)
{
	ScanKey key = condition->key;

	if (key->sk_flags & SK_SEARCHARRAY)
		read_array(condition, blank_probe(cache, key), key->sk_subtype);
	else
		init_scalar(condition, cache);
	if (key->sk_strategy == BTEqualStrategyNumber)
	{
		condition->kind = SKV_ONE_OF;
		translate_probes(condition, cache->index);
	}
	else
	{
		condition->kind = SKV_OPERATOR;
		set_limit(condition, cache->index, key, condition->nprobes);
	}
	return condition->nprobes > 0;
}

static bool
init_array(SkvCondition *condition, SkvComparisonCache *cache)
{
	SkvProbe blank = blank_probe(cache, condition->key);
	Oid type = other_type(cache->index, condition->key);
	Oid element_type = OidIsValid(type) ? type : cache->index->rel->rd_opcintype[blank.field];
	FmgrInfo *function = NULL;

	read_array(condition, blank, type);
	if (condition->nprobes == 0)
		return false;
	if (!can_compare(&blank))
	{
		condition->kind = SKV_OPERATOR;
		return true;
	}

	if (blank.by == SKV_BY_FUNCTION && condition->nprobes > 1)
		function = require_comparison(cache, blank.field, element_type, element_type);
	if (condition->kind == SKV_INEQUALITY)
		keep_loosest_element(condition, function);
	else
		sort_probes(condition, function);
	return true;
}

bool
skv_condition_init(SkvCondition *condition, ScanKey key, SkvComparisonCache *cache)
{
	*condition = (SkvCondition){.kind = key->sk_strategy == BTEqualStrategyNumber ? SKV_ONE_OF
																				  : SKV_INEQUALITY,
								.key = key};

	if (key->sk_attno < 1 || key->sk_attno > cache->index->nkeycolumns)
		elog(ERROR, "scan key on column %d of index \"%s\", which is not a key column",
			 key->sk_attno, RelationGetRelationName(cache->index->rel));
	if (key->sk_flags & SK_ROW_HEADER)
		return init_row(condition, cache);
	if ((key->sk_flags & SK_ISNULL) && !(key->sk_flags & (SK_SEARCHNULL | SK_SEARCHNOTNULL)))
		return false;
	if (!(key->sk_flags & SK_ISNULL) && is_zoned(cache->index, key))
		return init_zoned(condition, cache);
	if (key->sk_flags & SK_SEARCHARRAY)
		return init_array(condition, cache);
	init_scalar(condition, cache);
	return true;
}

static bool
is_one_of(const SkvCondition *condition, SkvField field)
{
	int low = 0;
	int high = condition->nprobes;

	while (low < high)
	{
		int middle = low + (high - low) / 2;
		int order = skv_probe_compare(&condition->probes[middle], field);

		if (order == 0)
			return true;
		if (order > 0)
			low = middle + 1;
		else
			high = middle;
	}
	return false;
}

static bool
inequality_holds(const SkvCondition *condition, SkvRef entry)
{
	StrategyNumber strategy = condition->key->sk_strategy;

	for (int i = 0; i < condition->nprobes; i++)
	{
		const SkvProbe *probe = &condition->probes[i];
		SkvField field = skv_ref_field(entry, probe->field);
		int order;

		if (field.data == NULL || probe->isnull)
			return false;
		order = skv_probe_compare_value(probe, field);
		if (order != 0)
			return (order < 0) == (strategy < BTEqualStrategyNumber);
	}
	return strategy == BTLessEqualStrategyNumber || strategy == BTGreaterEqualStrategyNumber;
}

static bool
operator_holds(const SkvCondition *condition, SkvField field)
{
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	Datum value = skv_key_field_to_datum(field, condition->probes[0].column->shape, &space);
	ScanKey key = condition->key;
	bool holds = false;

	for (int i = 0; i < condition->nprobes && !holds; i++)
		holds = DatumGetBool(
			FunctionCall2Coll(&key->sk_func, key->sk_collation, value, condition->probes[i].value));
	skv_datum_space_release(&space);
	return holds;
}

bool
skv_condition_holds(const SkvCondition *condition, SkvRef entry)
{
	SkvField field;

	if (condition->kind == SKV_INEQUALITY)
		return inequality_holds(condition, entry);
	field = skv_ref_field(entry, condition->probes[0].field);
	if (condition->kind == SKV_ONE_OF)
		return is_one_of(condition, field);
	return field.data != NULL &&
		   (condition->kind == SKV_NOT_NULL || operator_holds(condition, field));
}
