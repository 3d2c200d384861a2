/*
 * cache.h
 *		The sealed statistics that a backend has opened.
 */
#ifndef SKV_STATISTICS_CACHE_H
#define SKV_STATISTICS_CACHE_H

#include "access/htup.h"

#include "table/notes.h"

/* What the planner wants to know about. */
typedef struct SkvQuestion
{
	Relation table; /* a securekv table, which holds the note */
	Oid source;		/* the table itself, an ancestor, or an index */
	int column;		/* of the source; negated to include its descendants; 0 for a predicate */
} SkvQuestion;

/* Has the cache emptied when the database is locked. */
extern void skv_statistics_cache_init(void);

/* Forgets the statistics of a table, or of all if InvalidOid. */
extern void skv_statistics_invalidate(Oid relid);

/* Allocates a row of pg_statistic; NULL if there are no statistics, or no key. */
extern HeapTuple skv_cached_statistics(const SkvQuestion *question);

/* The average width alone, which takes less room in the cache; 0 if it is not known. */
extern int32 skv_cached_width(const SkvQuestion *question);

#endif
