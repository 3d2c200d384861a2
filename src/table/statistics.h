/*
 * statistics.h
 *		Sealed statistics: gathering them, reading them, and purging them.
 */
#ifndef SKV_TABLE_STATISTICS_H
#define SKV_TABLE_STATISTICS_H

#include "table/statistics_record.h"
#include "table/statistics_store.h"

/* Does the work of ANALYZE, which is about to scan this table for itself or for an ancestor. */
extern void skv_statistics_analyze(Relation table);

/*
 * Gives the table that a rewrite has just filled statistics of its own, if the
 * one that it replaces had any.
 */
extern void skv_statistics_after_rewrite(Relation new_table);

/* Allocates a record; NULL if the table has none that this server can use.  Needs the key. */
extern SkvStatistic *skv_statistics_read(Relation table, SkvNoteName name);

/*
 * Removes the values that came from dropped columns, and those that no row but
 * these is known to hold; sorts the array.  Call it before the rows go, with
 * ShareUpdateExclusiveLock: then a crash leaves no value without its row.
 */
extern void skv_statistics_purge(SkvCompanion *companion, uint64 *row_ids, size_t count);

#endif
