/*
 * sample.h
 *		A random sample of one table or several, held in memory of bounded size.
 */
#ifndef SKV_STATISTICS_SAMPLE_H
#define SKV_STATISTICS_SAMPLE_H

#include "statistics/subject.h"

/* What the sample has of one value. */
typedef enum SkvSampled
{
	SKV_SAMPLED_VALUE,
	SKV_SAMPLED_NULL,
	SKV_SAMPLED_SIZE,	/* a TOAST pointer that leads nowhere, and says how wide the value is */
	SKV_SAMPLED_NOTHING /* it is too wide, and a pointer would be followed */
} SkvSampled;

/* The rows come table by table, and in the order of their TIDs. */
typedef struct SkvSample
{
	List *subjects; /* they hold the values */
	int count;
	uint64 *row_ids; /* 0 for a row of a heap */
	int *tables;	 /* for each row, its table's place in the list that was sampled */
	double total;	 /* the estimated live rows of all the tables */
} SkvSample;

/*
 * Samples open heap and securekv tables, as many rows as the subjects ask for
 * or maintenance_work_mem holds.  The subjects refer to the columns of `shape`,
 * which are found in each table by name.
 */
extern SkvSample *skv_sample_tables(List *tables, Relation shape, List *subjects);

/* Has the subject's type compute its statistics; false if it finds none. */
extern bool skv_sample_describe(const SkvSample *sample, SkvSubject *subject);

#endif
