/*
 * key_index.h
 *		The pack key, shown to the planner as an index.
 */
#ifndef SKV_PLANNER_KEY_INDEX_H
#define SKV_PLANNER_KEY_INDEX_H

#include "planner/cost.h"

/* A key column that can be searched, and the btree operator class that agrees with its order. */
typedef struct SkvSearchColumn
{
	Var *var;
	Oid opfamily;
	Oid opcintype;
	bool ordered; /* else equal values are merely adjacent */
} SkvSearchColumn;

/* The leading key columns that can be searched. */
typedef struct SkvSearchKey
{
	const SkvScanTarget *target;
	int ncolumns;
	SkvSearchColumn columns[INDEX_MAX_KEYS];
} SkvSearchKey;

/* Clauses on key columns that one scan could use together. */
typedef struct SkvCandidate
{
	List *clauses; /* IndexClauses, whose columns are numbered as in the key */
	Relids outer;  /* the relations that they take values from */
	double loops;
} SkvCandidate;

/* Describes the target's key. */
extern void skv_search_key(const SkvScanTarget *target, Relation table, SkvSearchKey *key);

/* A list of SkvCandidates: for the query's restrictions, and for each useful way of joining. */
extern List *skv_find_candidates(const SkvSearchKey *key);

/* The useful part of a scan's order, if its first `nfixed` columns each have one value. */
extern List *skv_key_pathkeys(const SkvSearchKey *key, int nfixed, ScanDirection direction);

#endif
