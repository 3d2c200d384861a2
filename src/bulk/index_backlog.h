/*
 * index_backlog.h
 *		Index entries that a bulk insertion holds back, to put them in key order.
 */
#ifndef SKV_BULK_INDEX_BACKLOG_H
#define SKV_BULK_INDEX_BACKLOG_H

#include "executor/tuptable.h"
#include "utils/relcache.h"

typedef struct SkvIndexBacklog SkvIndexBacklog;

/* Starts one for all of a table's indexes, in the current memory context; NULL if one of them
 * cannot wait. */
extern SkvIndexBacklog *skv_index_backlog_begin(Relation table, int memory_kb);

/*
 * Takes the entries of stored rows, and has the executor's insertion of them do
 * nothing.  Errors will call the first of them row `number` of the statement.
 */
extern void skv_index_backlog_add(SkvIndexBacklog *backlog, TupleTableSlot **slots, int count,
								  int64 number);

/* Whether it holds unique keys, and another transaction has begun to write to the table. */
extern bool skv_index_backlog_is_contested(const SkvIndexBacklog *backlog);

/* Puts the entries, with their unique checks, and closes the indexes. */
extern void skv_index_backlog_finish(SkvIndexBacklog *backlog);

#endif
