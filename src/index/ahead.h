/*
 * ahead.h
 *		Entries that were put in bulk, ahead of the executor.
 */
#ifndef SKV_INDEX_AHEAD_H
#define SKV_INDEX_AHEAD_H

#include "executor/tuptable.h"
#include "storage/itemptr.h"
#include "utils/relcache.h"

/* Whether an index's entries depend on nothing but the row's columns, and are checked at once. */
extern bool skv_index_is_plain(Relation index);

/* Has the executor's insertion do nothing for these rows. */
extern void skv_index_skip_entries(Relation index, TupleTableSlot **slots, int count);

/* Whether the executor has yet to come to some such entry. */
extern bool skv_index_is_ahead(void);

/* Whether this entry is to be skipped.  True once for each. */
extern bool skv_index_take_inserted_ahead(Relation index, ItemPointer tid);

/* Forget the entries that a transaction, or a subtransaction that aborts, had put ahead. */
extern void skv_index_ahead_at_transaction(void);
extern void skv_index_ahead_at_subabort(void);

#endif
