/*
 * spans.h
 *		Ranges and multiranges as keys, and their operators as ranges of such keys.
 */
#ifndef SKV_SEARCH_SPANS_H
#define SKV_SEARCH_SPANS_H

#include "access/skey.h"

#include "search/keys.h"

/* Where a set of span keys lies: under a part's plain tag, or under the group's tag and hash. */
typedef struct SkvSpanPlace
{
	uint8 tag;
	uint32 group;
} SkvSpanPlace;

/* Limits, inclusive, on the bounds of the spans that may satisfy some conditions. */
typedef struct SkvSpanLimits
{
	uint64 least_lower;
	uint64 most_lower;
	uint64 least_upper;
	uint64 most_upper;
	bool empty; /* an empty range may */
} SkvSpanLimits;

#define SKV_ANY_SPAN ((SkvSpanLimits){0, PG_UINT64_MAX, 0, PG_UINT64_MAX, true})

/* Allocates the key of a range or multirange; a NULL field if that is empty. */
extern SkvField skv_span_key(SkvSpanPlace place, Datum value);

/* Tightens limits by a condition, which is not NULL, on a column of an index. */
extern void skv_span_restrict(SkvSpanLimits *limits, Relation index, ScanKey key);

/* Allocates the range of the keys within limits; NULL if there can be none. */
extern SkvKeyRange *skv_span_range(SkvSearch *search, SkvSpanPlace place, SkvSpanLimits limits);

#endif
