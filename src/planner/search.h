/*
 * search.h
 *		Choosing, among the clauses on key columns, those that a pack scan seeks by.
 */
#ifndef SKV_PLANNER_SEARCH_H
#define SKV_PLANNER_SEARCH_H

#include "planner/key_index.h"

typedef struct SkvSearch
{
	List *terms;	  /* as term.h describes */
	List *values;	  /* an expression for each */
	List *conditions; /* the RestrictInfos that they stand for */
	List *enforced;	  /* the IndexClauses that no row need be tested with */
	Relids relids;	  /* the relations that the values come from, and perhaps this one */
	int nfixed;		  /* leading columns with one value */
	double ranges;	  /* about how many; 0 if there are no terms */
	bool unique;	  /* a unique index allows each range one row */
} SkvSearch;

/* Makes the narrowest search that a candidate's clauses allow. */
extern SkvSearch skv_make_search(const SkvSearchKey *key, List *clauses);

#endif
