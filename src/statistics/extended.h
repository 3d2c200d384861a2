/*
 * extended.h
 *		The kinds of CREATE STATISTICS that hold no value: ndistinct and dependencies.
 */
#ifndef SKV_STATISTICS_EXTENDED_H
#define SKV_STATISTICS_EXTENDED_H

#include "statistics/sample.h"

/* Lists a table's statistics objects, and adds to *subjects what must be sampled for them. */
extern List *skv_extended_objects(Relation table, List **subjects);

/* Computes the objects from a sample of those subjects, and stores them in the catalog. */
extern void skv_extended_store(List *objects, const SkvSample *sample, bool inherited);

#endif
