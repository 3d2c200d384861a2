/*
 * clause.c
 *		A scan's keys as clauses over sources of TIDs.
 *
 * A key on words is a clause of its own.  The keys on any other column make one
 * together, so that its range is bounded at both ends.
 */
#include "postgres.h"

#include "access/hash.h"
#include "catalog/pg_am.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "search/clause.h"
#include "search/spans.h"
#include "search/values.h"

/* The words that a class's comparePartial matches. */
typedef struct PartialRange
{
	SkvKeyRange range;
	SkvSearch *search;
	GinScanKey gin;
	int number;
	FmgrInfo *compare;
} PartialRange;

static SkvClause *
add_clause(SkvQuery *query, int most_terms)
{
	SkvClause *clause = palloc0(sizeof(SkvClause));

	clause->terms = palloc_extended(most_terms * sizeof(SkvTerm), MCXT_ALLOC_HUGE);
	query->clauses = lappend(query->clauses, clause);
	return clause;
}

static void
add_term(SkvClause *clause, SkvSource *source)
{
	clause->terms[clause->nterms] = (SkvTerm){.source = source, .number = clause->nterms};
	clause->nrequired = ++clause->nterms;
}

static SkvSource *
tag_source(SkvQuery *query, uint8 tag)
{
	return skv_key_source(&query->sources, skv_bare_key(tag));
}

static void
take_all_but_nulls(SkvQuery *query, SkvClause *clause, int part)
{
	clause->others = tag_source(query, SKV_TAG_ANCHOR);
	clause->except = tag_source(query, skv_tag(part, SKV_KEY_NULL));
}

static bool
partial_before(SkvKeyRange *range, SkvField key)
{
	PartialRange *partial = (PartialRange *) range;

	return skv_key_compare_value(partial->search, key, partial->gin->queryValues[partial->number]) <
		   0;
}

static SkvKeyVerdict
partial_judge(SkvKeyRange *range, SkvField key)
{
	PartialRange *partial = (PartialRange *) range;
	GinScanKey gin = partial->gin;
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	int order = DatumGetInt32(FunctionCall4Coll(
		partial->compare, gin->collation, gin->queryValues[partial->number],
		skv_key_value(partial->search, key, &space), UInt16GetDatum(gin->strategy),
		PointerGetDatum(gin->extra_data != NULL ? gin->extra_data[partial->number] : NULL)));

	skv_datum_space_release(&space);
	return order == 0 ? SKV_KEY_TAKE : order < 0 ? SKV_KEY_SKIP : SKV_KEY_STOP;
}

/* A partial key may be no real value, so it is never made into bytes. */
static SkvSource *
word_source(SkvQuery *query, int part, GinScanKey gin, int number, bool is_partial)
{
	SkvSearch *search = query->sources.search;
	FmgrInfo *compare =
		is_partial ? skv_search_support(search, part, GIN_COMPARE_PARTIAL_PROC) : NULL;
	PartialRange *partial;

	/* A partial NULL matches nothing, and no entry has the group's tag alone. */
	if (gin->queryCategories[number] != GIN_CAT_NORM_KEY)
		return tag_source(query, compare != NULL ? SKV_TAG_GROUP : skv_tag(part, SKV_KEY_ODD));
	if (compare == NULL)
		return skv_key_source(&query->sources, skv_key_of(search, part, gin->queryValues[number]));

	partial = palloc(sizeof(PartialRange));
	*partial = (PartialRange){.search = search, .gin = gin, .number = number, .compare = compare};
	partial->range = (SkvKeyRange){
		.tag = skv_tag(part, SKV_KEY_PLAIN), .before = partial_before, .judge = partial_judge};
	return skv_range_source(&query->sources, &partial->range);
}

/* Core fills in whichever of the two consistent functions a class lacks. */
static void
set_consistent_functions(SkvSearch *search, int part, GinScanKey gin)
{
	FmgrInfo *boolean = skv_search_support(search, part, GIN_CONSISTENT_PROC);
	FmgrInfo *ternary = skv_search_support(search, part, GIN_TRICONSISTENT_PROC);
	GinState *state = palloc(sizeof(GinState));

	if (boolean == NULL && ternary == NULL)
		elog(ERROR, "missing GIN support function for index \"%s\"",
			 RelationGetRelationName(search->rel));
	state->consistentFn[0].fn_oid = boolean != NULL ? boolean->fn_oid : InvalidOid;
	state->triConsistentFn[0].fn_oid = ternary != NULL ? ternary->fn_oid : InvalidOid;
	state->supportCollation[0] = search->layout->parts[part].collation;
	gin->attnum = 1;
	ginInitConsistentFunction(state, gin);
	gin->consistentFmgrInfo = boolean;
	gin->triConsistentFmgrInfo = ternary;
	pfree(state);
}

/* The GIN class's strategy for a key's operator; invalid if it stands in, and lacks that one. */
static StrategyNumber
gin_strategy(const SkvSearch *search, ScanKey key)
{
	const SkvPart *part = &search->layout->parts[key->sk_attno - 1];
	Oid member;

	if (search->layout->stock == GIN_AM_OID)
		return key->sk_strategy;
	member = get_opfamily_member(search->rel->rd_opfamily[key->sk_attno - 1], part->type,
								 OidIsValid(key->sk_subtype) ? key->sk_subtype : part->type,
								 (int16) key->sk_strategy);
	return (StrategyNumber) get_op_opfamily_strategy(member, part->family);
}

static bool
add_words(SkvQuery *query, ScanKey key, StrategyNumber strategy)
{
	SkvSearch *search = query->sources.search;
	int part = key->sk_attno - 1;
	FmgrInfo *extract = skv_search_support(search, part, GIN_EXTRACTQUERY_PROC);
	GinScanKey gin = palloc0(sizeof(GinScanKeyData));
	bool *partial = NULL;
	bool *nulls = NULL;
	int32 count = 0;
	SkvClause *clause;

	if (extract == NULL)
		elog(ERROR, "missing GIN support function for index \"%s\"",
			 RelationGetRelationName(search->rel));
	gin->query = key->sk_argument;
	gin->strategy = strategy;
	gin->searchMode = GIN_SEARCH_MODE_DEFAULT;
	gin->queryValues = (Datum *) DatumGetPointer(FunctionCall7Coll(
		extract, search->layout->parts[part].collation, gin->query, PointerGetDatum(&count),
		UInt16GetDatum(strategy), PointerGetDatum(&partial), PointerGetDatum(&gin->extra_data),
		PointerGetDatum(&nulls), PointerGetDatum(&gin->searchMode)));
	count = gin->queryValues != NULL ? Max(count, 0) : 0;
	if (count == 0 && gin->searchMode == GIN_SEARCH_MODE_DEFAULT)
		return false;

	clause = add_clause(query, count);
	if (gin->searchMode == GIN_SEARCH_MODE_INCLUDE_EMPTY)
		clause->others = tag_source(query, skv_tag(part, SKV_KEY_EMPTY));
	else if (gin->searchMode != GIN_SEARCH_MODE_DEFAULT)
	{
		gin->searchMode = GIN_SEARCH_MODE_ALL;
		take_all_but_nulls(query, clause, part);
	}
	gin->nentries = gin->nuserentries = count;
	gin->entryRes = palloc0((count + 1) * sizeof(GinTernaryValue));
	gin->queryCategories = palloc((count + 1) * sizeof(GinNullCategory));
	set_consistent_functions(search, part, gin);
	for (int i = 0; i < count; i++)
	{
		gin->queryCategories[i] = nulls != NULL && nulls[i] ? GIN_CAT_NULL_KEY : GIN_CAT_NORM_KEY;
		add_term(clause, word_source(query, part, gin, i, partial != NULL && partial[i]));
	}
	clause->gin = gin;
	return true;
}

static bool
add_keys_on_words(SkvQuery *query, List *keys)
{
	ListCell *cell;

	foreach (cell, keys)
	{
		StrategyNumber strategy = gin_strategy(query->sources.search, lfirst(cell));

		if (strategy == InvalidStrategy)
			query->recheck = true;
		else if (!add_words(query, lfirst(cell), strategy))
			return false;
	}
	return true;
}

static void
add_hash(SkvQuery *query, ScanKey key)
{
	SkvSearch *search = query->sources.search;
	const SkvPart *part = &search->layout->parts[0];
	Datum hash;

	if (!OidIsValid(key->sk_subtype) || key->sk_subtype == part->type)
		hash = UInt32GetDatum(skv_search_hash(search, 0, key->sk_argument));
	else
		hash = OidFunctionCall1Coll(
			get_opfamily_proc(part->family, key->sk_subtype, key->sk_subtype, HASHSTANDARD_PROC),
			part->collation, key->sk_argument);
	add_term(add_clause(query, 1), skv_key_source(&query->sources, skv_key_of(search, 0, hash)));
	query->recheck = true;
}

/* Values that were too long to store may match anything, and the executor must look at those. */
static void
add_values(SkvQuery *query, int part, List *keys)
{
	SkvSearch *search = query->sources.search;
	ScanKey equal = skv_find_equality(search, keys);
	SkvClause *clause = add_clause(query, 2);

	if (equal != NULL)
		add_term(clause,
				 skv_key_source(&query->sources, skv_key_of(search, part, equal->sk_argument)));
	else
		add_term(clause, skv_range_source(&query->sources, skv_value_range(search, part, keys)));
	if (search->layout->parts[part].shape.len < 0)
		add_term(clause, tag_source(query, skv_tag(part, SKV_KEY_ODD)));
	query->recheck |= clause->nterms > 1 || (equal != NULL && list_length(keys) > 1);
}

static void
add_spans(SkvQuery *query, SkvSpanPlace place, int part, List *keys)
{
	SkvSearch *search = query->sources.search;
	SkvSpanLimits limits = SKV_ANY_SPAN;
	SkvClause *clause = add_clause(query, 2);
	SkvKeyRange *range;
	ListCell *cell;

	foreach (cell, keys)
		skv_span_restrict(&limits, search->rel, lfirst(cell));
	range = skv_span_range(search, place, limits);
	if (range != NULL)
		add_term(clause, skv_range_source(&query->sources, range));
	if (limits.empty)
		add_term(clause, tag_source(query, skv_tag(part, SKV_KEY_EMPTY)));
	query->recheck = true;
}

/* If all the group's values are given, its spans serve for them too, and their keys are taken. */
static void
try_group(SkvQuery *query, List **keys)
{
	SkvSearch *search = query->sources.search;
	int grouped = search->layout->grouped;
	Datum values[INDEX_MAX_KEYS];

	if (grouped < 0 || keys[grouped] == NIL)
		return;
	for (int i = 0; i < search->layout->nparts; i++)
	{
		ScanKey equal;

		if (!skv_is_in_group(search, i))
			continue;
		equal = skv_find_equality(search, keys[i]);
		if (equal == NULL)
			return;
		values[i] = equal->sk_argument;
	}
	add_spans(query, (SkvSpanPlace){SKV_TAG_GROUP, skv_group_hash(search, values)}, grouped,
			  keys[grouped]);
	for (int i = 0; i < search->layout->nparts; i++)
		if (i == grouped || skv_is_in_group(search, i))
			keys[i] = NIL;
}

static bool
add_keys_on_part(SkvQuery *query, int part, List *keys)
{
	switch (query->sources.search->layout->parts[part].kind)
	{
		case SKV_PART_WORDS:
			return add_keys_on_words(query, keys);
		case SKV_PART_HASH:
			add_hash(query, linitial(keys));
			break;
		case SKV_PART_VALUE:
			add_values(query, part, keys);
			break;
		default:
			add_spans(query, (SkvSpanPlace){skv_tag(part, SKV_KEY_PLAIN), 0}, part, keys);
	}
	return true;
}

bool
skv_query_read_keys(SkvQuery *query, ScanKey keys, int nkeys)
{
	List *by_part[INDEX_MAX_KEYS] = {NIL};

	for (ScanKey key = keys; key < keys + nkeys; key++)
	{
		int part = key->sk_attno - 1;

		if (key->sk_flags & SK_SEARCHNULL)
			add_term(add_clause(query, 1), tag_source(query, skv_tag(part, SKV_KEY_NULL)));
		else if (key->sk_flags & SK_SEARCHNOTNULL)
			take_all_but_nulls(query, add_clause(query, 0), part);
		else if (key->sk_flags & SK_ISNULL)
			return false;
		else
			by_part[part] = lappend(by_part[part], key);
	}
	try_group(query, by_part);
	for (int i = 0; i < query->sources.search->layout->nparts; i++)
		if (by_part[i] != NIL && !add_keys_on_part(query, i, by_part[i]))
			return false;
	if (query->clauses == NIL)
		add_term(add_clause(query, 1), tag_source(query, SKV_TAG_ANCHOR));
	return true;
}
