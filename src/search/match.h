/*
 * match.h
 *		Finding the rows that satisfy a scan's keys, a heap page at a time.
 */
#ifndef SKV_SEARCH_MATCH_H
#define SKV_SEARCH_MATCH_H

#include "access/skey.h"

#include "search/source.h"

typedef struct SkvMatcher SkvMatcher;

typedef struct SkvMatches
{
	BlockNumber block;
	SkvOffsets offsets;
	SkvOffsets doubtful; /* those of them that the executor must recheck */
} SkvMatches;

/* Starts in the current memory context, where every later call must be made too. */
extern SkvMatcher *skv_matcher_begin(SkvSearch *search, ScanKey keys, int nkeys, Snapshot snapshot);

/* Gives some matches; false at the end.  A page may come twice, but no row does. */
extern bool skv_matcher_next(SkvMatcher *matcher, SkvMatches *matches);

/* Lets go of the tree.  The memory is left to its context. */
extern void skv_matcher_end(SkvMatcher *matcher);

#endif
