/*
 * search.c
 *		Choosing, among the clauses on key columns, those that a pack scan seeks by.
 *
 * The server has matched each clause to a column as it would for a btree.  The
 * row tree can do less: it seeks only by a prefix of its key, and orders text
 * only by its bytes.  What is not chosen here stays a filter.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/pg_locale.h"
#include "utils/selfuncs.h"

#include "base/zone.h"
#include "compat.h"
#include "planner/search.h"
#include "planner/term.h"

/* One comparison of a key column that the row tree can serve. */
typedef struct Option
{
	int column;
	SkvTermRole role;
	Node *value;
	SkvCompared types;
	Oid compare;
	Oid sort;
	RestrictInfo *condition;
	struct Option *next; /* of a row comparison, the next column's */
	bool exact;			 /* it admits no row that the condition rejects */
} Option;

/* Returns NULL if the row tree's order does not agree with the operator's. */
static Option *
option_for_operator(const SkvSearchKey *key, int number, Oid operator, Oid collation)
{
	static const SkvTermRole roles[] = {[BTLessStrategyNumber] = SKV_TERM_BELOW,
										[BTLessEqualStrategyNumber] = SKV_TERM_AT_MOST,
										[BTEqualStrategyNumber] = SKV_TERM_EQUAL,
										[BTGreaterEqualStrategyNumber] = SKV_TERM_AT_LEAST,
										[BTGreaterStrategyNumber] = SKV_TERM_ABOVE};
	const SkvSearchColumn *column = &key->columns[number];
	bool collated = OidIsValid(column->var->varcollid);
	Option *option = palloc0(sizeof(Option));
	int strategy;
	Oid left;
	Oid right;

	get_op_opfamily_properties(operator, column->opfamily, false, &strategy, &left, &right);
	if (collated && (!OidIsValid(collation) || !get_collation_isdeterministic(collation)))
		return NULL;
	if (strategy != BTEqualStrategyNumber &&
		(!column->ordered || (collated && !skv_collation_is_c(collation))))
		return NULL;

	/* A binary cast may have made the column look like another type of its family. */
	if (left != column->opcintype)
		return NULL;
	option->types = (SkvCompared){left, right};
	option->exact = true;
	if (skv_compares_by_zone(option->types))
	{
		/* The scan translates the values: exactly for an equality, and loosely for a bound. */
		option->exact = strategy == BTEqualStrategyNumber;
		right = left;
	}
	if (right != left)
	{
		option->compare = get_opfamily_proc(column->opfamily, left, right, BTORDER_PROC);
		if (!OidIsValid(option->compare) || !column->ordered ||
			func_volatile(option->compare) != PROVOLATILE_IMMUTABLE)
			return NULL;
	}
	option->column = number;
	option->role = roles[strategy];
	option->sort = get_opfamily_proc(column->opfamily, right, right, BTORDER_PROC);
	return option;
}

static Option *
option_for_list(const SkvSearchKey *key, int number, ScalarArrayOpExpr *clause)
{
	Option *option = option_for_operator(key, number, clause->opno, clause->inputcollid);

	if (option == NULL || option->role != SKV_TERM_EQUAL || !OidIsValid(option->sort))
		return NULL;
	option->role = SKV_TERM_IN;
	option->value = lsecond(clause->args);
	return option;
}

/* A bound from as many columns as follow one another in the key.  NULLs make it inexact. */
static Option *
option_for_row(const SkvSearchKey *key, const IndexClause *matched, RowCompareExpr *clause)
{
	Option *first = NULL;
	Option **link = &first;

	for (int i = 0; i < list_length(matched->indexcols); i++)
	{
		int number = list_nth_int(matched->indexcols, i);
		Option *option = option_for_operator(key, number, list_nth_oid(clause->opnos, i),
											 list_nth_oid(clause->inputcollids, i));

		if (option == NULL || number != matched->indexcol + i)
			break;
		option->role = option->role <= SKV_TERM_AT_LEAST ? SKV_TERM_AT_LEAST : SKV_TERM_AT_MOST;
		option->value = list_nth(clause->rargs, i);
		option->exact = false;
		*link = option;
		link = &option->next;
		if (skv_compares_by_zone(option->types))
			break;
	}
	return first;
}

static Option *
option_for_condition(const SkvSearchKey *key, const IndexClause *matched, Expr *clause)
{
	Option *option = NULL;

	if (IsA(clause, ScalarArrayOpExpr))
		return option_for_list(key, matched->indexcol, (ScalarArrayOpExpr *) clause);
	if (IsA(clause, RowCompareExpr))
		return option_for_row(key, matched, (RowCompareExpr *) clause);
	if (IsA(clause, OpExpr))
	{
		OpExpr *comparison = (OpExpr *) clause;

		option =
			option_for_operator(key, matched->indexcol, comparison->opno, comparison->inputcollid);
		if (option)
			option->value = lsecond(comparison->args);
	}
	else if (IsA(clause, NullTest))
	{
		option = palloc0(sizeof(Option));
		option->column = matched->indexcol;
		option->role =
			((NullTest *) clause)->nulltesttype == IS_NULL ? SKV_TERM_IS_NULL : SKV_TERM_NOT_NULL;
		option->value = (Node *) makeNullConst(BOOLOID, -1, InvalidOid);
		option->exact = true;
	}
	return option;
}

static List *
list_options(const SkvSearchKey *key, List *clauses)
{
	List *options = NIL;
	ListCell *cell;

	foreach (cell, clauses)
	{
		IndexClause *matched = lfirst_node(IndexClause, cell);
		ListCell *part;

		foreach (part, matched->indexquals)
		{
			Option *option =
				option_for_condition(key, matched, lfirst_node(RestrictInfo, part)->clause);

			if (option == NULL)
				continue;
			option->condition = lfirst_node(RestrictInfo, part);
			options = lappend(options, option);
		}
	}
	return options;
}

static Selectivity
selectivity(const SkvSearchKey *key, const Option *option)
{
	return clause_selectivity(key->target->root, (Node *) option->condition,
							  (int) key->target->rel->relid, JOIN_INNER, NULL);
}

/* The most selective of a column's options whose roles lie in a range; NULL if there is none. */
static Option *
best_option(const SkvSearchKey *key, List *options, int column, SkvTermRole first, SkvTermRole last)
{
	Option *best = NULL;
	ListCell *cell;

	foreach (cell, options)
	{
		Option *option = lfirst(cell);

		if (option->column == column && option->role >= first && option->role <= last &&
			(best == NULL || selectivity(key, option) < selectivity(key, best)))
			best = option;
	}
	return best;
}

static void
add_option(SkvSearch *search, List *clauses, const Option *option)
{
	ListCell *cell;

	for (const Option *part = option; part; part = part->next)
	{
		search->terms = lappend(search->terms,
								list_make5_int(part->role, (int) part->compare, (int) part->sort,
											   (int) part->types.column, (int) part->types.value));
		search->values = lappend(search->values, part->value);
	}
	search->conditions = lappend(search->conditions, option->condition);
	foreach (cell, clauses)
	{
		IndexClause *matched = lfirst_node(IndexClause, cell);

		if (!list_member_ptr(matched->indexquals, option->condition))
			continue;
		search->relids = bms_add_members(search->relids, matched->rinfo->clause_relids);
		if (option->exact && !matched->lossy && list_length(matched->indexquals) == 1)
			search->enforced = lappend(search->enforced, matched);
	}
}

/* Whether an index forbids two rows that are equal in the given key columns. */
static bool
makes_unique(const SkvSearchKey *key, const IndexOptInfo *index, const Bitmapset *tied)
{
	if (!index->unique || !index->immediate || index->indpred != NIL || index->hypothetical)
		return false;
	for (int i = 0; i < index->nkeycolumns; i++)
	{
		int number = -1;

		while ((number = bms_next_member(tied, number)) >= 0)
		{
			if (index->indexkeys[i] == key->columns[number].var->varattno &&
				index->opfamily[i] == key->columns[number].opfamily)
				break;
		}
		if (number < 0)
			return false;
	}
	return true;
}

SkvSearch
skv_make_search(const SkvSearchKey *key, List *clauses)
{
	List *options = list_options(key, clauses);
	SkvSearch search = {.ranges = 1};
	Bitmapset *tied = NULL; /* to exactly one value that is not NULL, in each range */
	Option *option;
	ListCell *cell;
	int column = 0;

	while ((option = best_option(key, options, column, SKV_TERM_EQUAL, SKV_TERM_IN)) != NULL)
	{
		add_option(&search, clauses, option);
		if (option->role == SKV_TERM_IN)
			search.ranges *= skv_estimate_array_length(key->target->root, option->value);
		else if (search.nfixed == column && !skv_compares_by_zone(option->types))
			search.nfixed++;
		if (option->role != SKV_TERM_IS_NULL)
			tied = bms_add_member(tied, column);
		column++;
	}
	if ((option = best_option(key, options, column, SKV_TERM_ABOVE, SKV_TERM_AT_LEAST)) != NULL)
		add_option(&search, clauses, option);
	if ((option = best_option(key, options, column, SKV_TERM_BELOW, SKV_TERM_NOT_NULL)) != NULL)
		add_option(&search, clauses, option);

	search.ranges = search.terms == NIL ? 0 : Max(search.ranges, 1);
	foreach (cell, key->target->rel->indexlist)
		search.unique |= makes_unique(key, lfirst_node(IndexOptInfo, cell), tied);
	return search;
}
