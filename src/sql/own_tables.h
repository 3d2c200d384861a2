/*
 * own_tables.h
 *		Upkeep that an owner asks for, of a table or of each of its partitions.
 */
#ifndef SKV_SQL_OWN_TABLES_H
#define SKV_SQL_OWN_TABLES_H

#include "utils/relcache.h"

/* Gets a securekv table under ShareUpdateExclusiveLock, and returns a count. */
typedef int64 (*SkvTableWork)(Relation table, void *arg);

/* Checks that the user owns the relation, does the work on its tables, and adds up the counts. */
extern int64 skv_on_own_tables(Oid relid, SkvTableWork work, void *arg);

#endif
