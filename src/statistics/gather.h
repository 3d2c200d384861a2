/*
 * gather.h
 *		Gathering sealed statistics.
 */
#ifndef SKV_STATISTICS_GATHER_H
#define SKV_STATISTICS_GATHER_H

#include "utils/relcache.h"

/* Does the work of ANALYZE, which is about to scan this table for itself or for an ancestor. */
extern void skv_statistics_analyze(Relation table);

/*
 * Gives the table that a rewrite has just filled statistics of its own, if the
 * one that it replaces had any.
 */
extern void skv_statistics_after_rewrite(Relation new_table);

#endif
