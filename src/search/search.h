/*
 * search.h
 *		What the floors above need of the sealed GIN, hash, BRIN and GiST methods.
 */
#ifndef SKV_SEARCH_SEARCH_H
#define SKV_SEARCH_SEARCH_H

#include "datatype/timestamp.h"
#include "executor/tuptable.h"

#include "search/keys.h"

/* Whether an open index is of one of those methods, whatever its pg_class row is made to show. */
extern bool skv_is_search_index(Relation index);

/*
 * Flushes the pending rows, if none has come since `closed`.  They stay if that
 * fails.  The caller holds ShareUpdateExclusiveLock on the table.
 */
extern void skv_search_settle(SkvSearch *search, TimestampTz closed);

/* Purging, as index/index.h has it for btrees. */
typedef struct SkvSearchPurge SkvSearchPurge;

extern SkvSearchPurge *skv_search_purge_begin(Relation table);
extern void skv_search_purge_add(SkvSearchPurge *purge, TupleTableSlot *row);
extern void skv_search_purge_flush(SkvSearchPurge *purge);
extern void skv_search_purge_end(SkvSearchPurge *purge);

#endif
