/*
 * condition.h
 *		One scan key, made ready for comparing with fields.
 */
#ifndef SKV_INDEX_CONDITION_H
#define SKV_INDEX_CONDITION_H

#include "access/skey.h"

#include "index/entries.h"

typedef enum SkvConditionKind
{
	SKV_ONE_OF,		/* = and = ANY and IS NULL: the probes are distinct, in the index's order */
	SKV_INEQUALITY, /* the probes are the members of a row, or just one */
	SKV_NOT_NULL,	/* the one probe is NULL */
	SKV_OPERATOR	/* the operator family cannot order the two types: only the operator can tell */
} SkvConditionKind;

typedef struct SkvCondition
{
	SkvConditionKind kind;
	ScanKey key;
	SkvProbe *probes;
	int nprobes;

	/* For an inequality, of either kind.  No range is bounded by a time zone's comparison. */
	int nordered;	 /* the leading probes that agree with the index's order */
	SkvProbe *limit; /* if there is none, an inclusive bound that may admit too much; or NULL */
} SkvCondition;

/* Comparisons across types that have been looked up.  They outlast a rescan. */
typedef struct SkvComparisonCache
{
	const SkvIndex *index;
	MemoryContext context;
	List *comparisons;
} SkvComparisonCache;

/* Reads a scan key into the current memory context.  False if nothing can satisfy it. */
extern bool skv_condition_init(SkvCondition *condition, ScanKey key, SkvComparisonCache *cache);

/* Whether an entry satisfies a condition. */
extern bool skv_condition_holds(const SkvCondition *condition, SkvRef entry);

#endif
