/*
 * advisor_sample.h
 *		A sample of any table, as the entries that securekv would make of it.
 */
#ifndef SKV_PLANNER_ADVISOR_SAMPLE_H
#define SKV_PLANNER_ADVISOR_SAMPLE_H

#include "utils/relcache.h"

#include "pack/entry.h"

typedef struct SkvAdvisorSample
{
	SkvEntry *entries; /* in key order; long values are cut short */
	int count;
	double table_rows; /* estimates for the whole table, with nothing cut */
	double table_raw_bytes;
} SkvAdvisorSample;

/* Reads a few megabytes of the rows that the user may see, into the current memory context. */
extern SkvAdvisorSample skv_advisor_sample(Relation table);

#endif
