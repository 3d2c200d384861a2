/*
 * clause.h
 *		A scan's keys as clauses over sources of TIDs.  A row must satisfy them all.
 */
#ifndef SKV_SEARCH_CLAUSE_H
#define SKV_SEARCH_CLAUSE_H

#include "access/gin_private.h"

#include "search/source.h"

/* One of a clause's sources. */
typedef struct SkvTerm
{
	SkvSource *source;
	int number;		/* among the class's query keys */
	bool necessary; /* no row that lacks it can match */
	double size;
} SkvTerm;

/*
 * A row may match if it is in one of the first `nrequired` terms or in `others`,
 * and not in `except`.  If there is a GIN class, its function then decides.
 */
typedef struct SkvClause
{
	SkvTerm *terms;
	int nterms;
	int nrequired;
	SkvSource *others; /* or NULL */
	SkvSource *except; /* or NULL */
	GinScanKey gin;	   /* or NULL */
	double size;
} SkvClause;

typedef struct SkvQuery
{
	SkvSources sources;
	List *clauses;
	bool recheck; /* the clauses let through more than the scan's keys do */
} SkvQuery;

/* Gives a query, whose sources are set up, at least one clause.  False if nothing can match. */
extern bool skv_query_read_keys(SkvQuery *query, ScanKey keys, int nkeys);

#endif
