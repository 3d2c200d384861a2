/*
 * ranges.h
 *		A scan's keys as ranges of the tree, and as a filter on the entries in them.
 */
#ifndef SKV_INDEX_RANGES_H
#define SKV_INDEX_RANGES_H

#include "access/sdir.h"
#include "access/skey.h"

#include "index/condition.h"

typedef struct SkvIndexRanges SkvIndexRanges;

/* Names one of the ranges: which value each leading column equals. */
typedef struct SkvRangeChoice
{
	int values[INDEX_MAX_KEYS];
} SkvRangeChoice;

/* Allocates an empty set of ranges, in the current memory context. */
extern SkvIndexRanges *skv_ranges_create(const SkvIndex *index);

/* Takes a scan's keys, whose values must last.  False if no entry can satisfy them. */
extern bool skv_ranges_set(SkvIndexRanges *ranges, ScanKey keys, int nkeys);

/* Chooses the range that a scan in this direction reads first. */
extern void skv_ranges_first(SkvIndexRanges *ranges, ScanDirection direction);

/* Chooses the next range; false if there is none. */
extern bool skv_ranges_next(SkvIndexRanges *ranges, ScanDirection direction);

/* The chosen range, which the caller may save and put back. */
extern SkvRangeChoice *skv_ranges_choice(SkvIndexRanges *ranges);

/* Whether a key lies before the chosen range. */
extern bool skv_ranges_before(const SkvIndexRanges *ranges, const SkvField *key);

/* Whether a key lies after the chosen range. */
extern bool skv_ranges_after(const SkvIndexRanges *ranges, const SkvField *key);

/* Whether an entry of the chosen range satisfies the conditions that the range does not ensure. */
extern bool skv_ranges_accept(const SkvIndexRanges *ranges, SkvRef entry);

/* Those conditions, counting from 0; NULL after the last. */
extern const SkvCondition *skv_ranges_filter(const SkvIndexRanges *ranges, int number);

#endif
