/*
 * ahead.h
 *		Entries that were put in bulk, ahead of the executor.
 */
#ifndef SKV_INDEX_AHEAD_H
#define SKV_INDEX_AHEAD_H

#include "storage/itemptr.h"
#include "utils/relcache.h"

/* Registers the callbacks that forget such entries when their transaction fails. */
extern void skv_index_ahead_init(void);

/* Whether this entry was put by skv_index_insert_ahead().  True once for each. */
extern bool skv_index_take_inserted_ahead(Relation index, ItemPointer tid);

#endif
