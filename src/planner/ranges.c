/*
 * ranges.c
 *		The ranges of keys that a pack scan reads, worked out from its terms as it runs.
 *
 * There is one range for each combination of the lists' elements.  The lists
 * are sorted and stepped through like the digits of a counter, so the ranges
 * come in key order and are never all in memory.
 */
#include "postgres.h"

#include "catalog/pg_collation.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "lib/qunique.h"
#include "utils/array.h"
#include "utils/lsyscache.h"

#include "base/zone.h"
#include "planner/ranges.h"
#include "planner/term.h"

typedef struct SkvTerm
{
	SkvTermRole role;
	Expr *expr;
	ExprState *state; /* NULL for a constant */
	bool toastable;
	SkvCompared types;
	SkvBoundValue bound;

	/* For a list, which is also what an equality through a time zone becomes. */
	bool is_array;
	FmgrInfo *sort;
	Datum *elements;
	int nelements;
	int current;
} SkvTerm;

static FmgrInfo *
look_up_function(int oid)
{
	FmgrInfo *function;

	if (!OidIsValid((Oid) oid))
		return NULL;
	function = palloc(sizeof(FmgrInfo));
	fmgr_info((Oid) oid, function);
	return function;
}

static SkvTermRole
loosened(SkvTermRole role)
{
	if (role <= SKV_TERM_IN)
		return SKV_TERM_IN;
	return role <= SKV_TERM_AT_LEAST ? SKV_TERM_AT_LEAST : SKV_TERM_AT_MOST;
}

void
skv_ranges_init(SkvRanges *ranges, List *terms, List *values, PlanState *parent)
{
	ranges->nterms = list_length(terms);
	ranges->terms = palloc0(ranges->nterms * sizeof(SkvTerm));
	ranges->econtext = CreateExprContext(parent->state);
	for (int i = 0; i < ranges->nterms; i++)
	{
		List *items = list_nth(terms, i);
		SkvTerm *term = &ranges->terms[i];

		term->role = list_nth_int(items, SKV_TERM_ROLE);
		term->bound.compare = look_up_function(list_nth_int(items, SKV_TERM_COMPARE));
		term->types.column = (Oid) list_nth_int(items, SKV_TERM_COLUMN_TYPE);
		term->types.value = (Oid) list_nth_int(items, SKV_TERM_VALUE_TYPE);
		term->is_array = term->role == SKV_TERM_IN;
		if (skv_compares_by_zone(term->types))
			term->role = loosened(term->role);
		if (term->role == SKV_TERM_IN)
			term->sort = look_up_function(list_nth_int(items, SKV_TERM_SORT));
		term->expr = list_nth(values, i);
		if (!IsA(term->expr, Const))
			term->state = ExecInitExpr(term->expr, parent);
		term->toastable = get_typlen(exprType((Node *) term->expr)) == -1;
	}
}

static int
compare_elements(const void *a, const void *b, void *function)
{
	CHECK_FOR_INTERRUPTS();
	return DatumGetInt32(
		FunctionCall2Coll(function, C_COLLATION_OID, *(const Datum *) a, *(const Datum *) b));
}

/* Sorts a list, without its NULLs and duplicates. */
static void
expand_list(SkvTerm *term)
{
	bool zoned = skv_compares_by_zone(term->types);
	Datum *values = &term->bound.value;
	bool *nulls = &term->bound.isnull;
	int count = 1;
	size_t kept = 0;

	if (term->is_array)
	{
		ArrayType *array = DatumGetArrayTypeP(term->bound.value);
		int16 typlen;
		bool typbyval;
		char typalign;

		get_typlenbyvalalign(ARR_ELEMTYPE(array), &typlen, &typbyval, &typalign);
		deconstruct_array(array, ARR_ELEMTYPE(array), typlen, typbyval, typalign, &values, &nulls,
						  &count);
	}
	term->elements = zoned ? palloc(sizeof(Datum) * SKV_MAX_ZONE_EQUALS * count) : values;
	for (int i = 0; i < count; i++)
	{
		if (nulls[i])
			continue;
		if (zoned)
			kept += skv_zone_equals(term->types, values[i], &term->elements[kept]);
		else
			term->elements[kept++] = values[i];
	}
	qsort_arg(term->elements, kept, sizeof(Datum), compare_elements, term->sort);
	term->nelements =
		(int) qunique_arg(term->elements, kept, sizeof(Datum), compare_elements, term->sort);
}

/* Values are compared under buffer locks, where nothing may be fetched from a TOAST table. */
static void
evaluate(SkvTerm *term, ExprContext *econtext)
{
	SkvBoundValue *bound = &term->bound;

	if (term->state)
		bound->value = ExecEvalExpr(term->state, econtext, &bound->isnull);
	else
	{
		bound->value = castNode(Const, term->expr)->constvalue;
		bound->isnull = castNode(Const, term->expr)->constisnull;
	}
	term->nelements = 0;
	if (bound->isnull)
		return;
	if (term->toastable)
		bound->value = PointerGetDatum(PG_DETOAST_DATUM(bound->value));
	if (term->role == SKV_TERM_IN)
		expand_list(term);
	else if (skv_compares_by_zone(term->types))
		bound->value = skv_zone_limit(term->types, bound->value, term->role == SKV_TERM_AT_MOST);
}

static void
extend_bound(SkvBound *bound, SkvBoundValue value, bool inclusive)
{
	bound->values[bound->nvalues++] = value;
	bound->inclusive = inclusive;
}

/* Builds the current range; false if a comparison with NULL leaves it empty. */
static bool
build_bounds(SkvRanges *ranges)
{
	const SkvBoundValue null_value = {.isnull = true};
	SkvBound *ended = NULL; /* a row comparison's bound stops short of a NULL */
	int ntied = 0;

	ranges->low.nvalues = ranges->high.nvalues = 0;
	ranges->low.inclusive = ranges->high.inclusive = true;
	for (SkvTerm *term = ranges->terms; term < ranges->terms + ranges->nterms; term++)
	{
		SkvBound *bound = term->role <= SKV_TERM_AT_LEAST ? &ranges->low : &ranges->high;

		if (term->role == SKV_TERM_IN)
		{
			if (term->nelements == 0)
				return false;
			term->bound.value = term->elements[term->current];
		}
		if (term->role <= SKV_TERM_IN)
		{
			if (term->bound.isnull && term->role != SKV_TERM_IS_NULL)
				return false;
			extend_bound(&ranges->low, term->bound, true);
			extend_bound(&ranges->high, term->bound, true);
			ntied++;
		}
		else if (term->role == SKV_TERM_NOT_NULL)
			extend_bound(bound, null_value, false);
		else if (term->bound.isnull && bound->nvalues == ntied)
			return false;
		else if (term->bound.isnull)
			ended = bound;
		else if (bound != ended)
			extend_bound(bound, term->bound,
						 term->role == SKV_TERM_AT_LEAST || term->role == SKV_TERM_AT_MOST);
	}

	/* NULLs sort last, but are not above anything. */
	if (ranges->low.nvalues > ntied && ranges->high.nvalues == ntied)
		extend_bound(&ranges->high, null_value, false);
	return true;
}

/* Moves the lists of the terms from `first` on to where a direction starts. */
static void
rewind_lists(SkvRanges *ranges, int first, ScanDirection direction)
{
	for (int i = first; i < ranges->nterms; i++)
		ranges->terms[i].current =
			ScanDirectionIsForward(direction) ? 0 : ranges->terms[i].nelements - 1;
}

bool
skv_ranges_start(SkvRanges *ranges, ScanDirection direction)
{
	MemoryContext caller;

	ResetExprContext(ranges->econtext);
	caller = MemoryContextSwitchTo(ranges->econtext->ecxt_per_tuple_memory);
	for (int i = 0; i < ranges->nterms; i++)
		evaluate(&ranges->terms[i], ranges->econtext);
	MemoryContextSwitchTo(caller);
	rewind_lists(ranges, 0, direction);
	return build_bounds(ranges);
}

bool
skv_ranges_step(SkvRanges *ranges, ScanDirection direction)
{
	for (int i = ranges->nterms - 1; i >= 0; i--)
	{
		SkvTerm *term = &ranges->terms[i];
		int next = term->current + (ScanDirectionIsForward(direction) ? 1 : -1);

		if (next >= 0 && next < term->nelements)
		{
			term->current = next;
			rewind_lists(ranges, i + 1, direction);
			return build_bounds(ranges);
		}
	}
	return false;
}
