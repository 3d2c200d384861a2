/*
 * stored.h
 *		Reading sealed statistics, and purging the values of dead rows from them.
 */
#ifndef SKV_STATISTICS_STORED_H
#define SKV_STATISTICS_STORED_H

#include "statistics/record.h"
#include "table/notes.h"

/* Allocates a record; NULL if the table has none that this server can use.  Needs the key. */
extern SkvStatistic *skv_statistics_read(Relation table, SkvNoteName name);

/*
 * Removes the values that came from dropped columns, and those that no row but
 * these is known to hold; sorts the array.  Call it before the rows go, with
 * ShareUpdateExclusiveLock: then a crash leaves no value without its row.
 */
extern void skv_statistics_purge(SkvCompanion *companion, uint64 *row_ids, size_t count);

#endif
