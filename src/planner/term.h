/*
 * term.h
 *		What a pack scan searches for, as the planner hands it to the executor.
 *
 * A search is a list of terms.  First, each of some leading key columns is
 * tied to one value or to a list.  Then come a lower and an upper bound for
 * the next column; a bound of several terms goes on to the columns after it.
 */
#ifndef SKV_PLANNER_TERM_H
#define SKV_PLANNER_TERM_H

typedef enum SkvTermRole
{
	SKV_TERM_EQUAL,
	SKV_TERM_IS_NULL,
	SKV_TERM_IN,
	SKV_TERM_ABOVE,
	SKV_TERM_AT_LEAST,
	SKV_TERM_BELOW,
	SKV_TERM_AT_MOST,
	SKV_TERM_NOT_NULL
} SkvTermRole;

/* Plans must be made of nodes, so a term is a list of these integers. */
typedef enum SkvTermItem
{
	SKV_TERM_ROLE,
	SKV_TERM_COMPARE,	  /* the function for (column, value), or 0 if their types are the same */
	SKV_TERM_SORT,		  /* for a list, the function that orders its elements */
	SKV_TERM_COLUMN_TYPE, /* with the next, says if values must be translated; see base/zone.h */
	SKV_TERM_VALUE_TYPE
} SkvTermItem;

/* The items of a pack scan's custom_private. */
typedef enum SkvPlanItem
{
	SKV_PLAN_TERMS,
	SKV_PLAN_KEY,	   /* attribute number and order of each key column that the plan relies on */
	SKV_PLAN_BACKWARD, /* a Boolean */
	SKV_PLAN_UNIQUE	   /* a Boolean: a unique index allows each range one row */
} SkvPlanItem;

/* The items of its custom_exprs. */
typedef enum SkvPlanExprs
{
	SKV_PLAN_VALUES,	/* an expression for each term */
	SKV_PLAN_CONDITIONS /* the clauses that the terms stand for */
} SkvPlanExprs;

#endif
