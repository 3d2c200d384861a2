/*
 * witness.h
 *		Tracing each value of a subject's statistics to sampled rows that hold it.
 */
#ifndef SKV_STATISTICS_WITNESS_H
#define SKV_STATISTICS_WITNESS_H

#include "statistics/record.h"
#include "statistics/sample.h"

/*
 * Allocates the record of a subject that has been described, without its
 * sources.  It has only those values that the sample's rows from `first` to
 * before `end` hold.
 */
extern SkvStatistic *skv_witness_statistic(const SkvSample *sample, const SkvSubject *subject,
										   int first, int end);

#endif
