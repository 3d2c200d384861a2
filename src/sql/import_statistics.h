/*
 * import_statistics.h
 *		Keeping imported statistics of securekv tables out of pg_statistic.
 */
#ifndef SKV_SQL_IMPORT_STATISTICS_H
#define SKV_SQL_IMPORT_STATISTICS_H

#include "nodes/parsenodes.h"
#include "utils/fmgroids.h"

#ifdef F_PG_RESTORE_ATTRIBUTE_STATS

/* Sends a query's own calls of pg_restore_attribute_stats() through our function. */
extern void skv_divert_imports(Query *query);

/* Refuses a call that was not sent that way, if this database has a securekv table. */
extern void skv_refuse_direct_import(void);
#define skv_is_import(function) ((function) == F_PG_RESTORE_ATTRIBUTE_STATS)

#else

#define skv_divert_imports(query) ((void) 0)
#define skv_refuse_direct_import() ((void) 0)
#define skv_is_import(function) false

#endif

#endif
