/*
 * backlog.h
 *		Storing the batches of a bulk insertion, at once or after sorting many of them.
 */
#ifndef SKV_BULK_BACKLOG_H
#define SKV_BULK_BACKLOG_H

#include "base/call.h"
#include "table/modify.h"

/* Stores a batch and its index entries, by the time of skv_backlog_finish() at the latest. */
extern void skv_backlog_store(const SkvNewRows *batch);

/* Counts rows that a statement has stored singly, so that errors number later ones rightly. */
extern void skv_backlog_count(Relation table, CommandId command, int rows);

/* Stores what this subtransaction has held back from a table. */
extern void skv_backlog_finish(Relation table);

/* A layer for any nested statement, which must find all rows stored. */
extern void skv_store_backlog_first(SkvCall *call);

/* Whether anything is held back. */
extern bool skv_backlog_exists(void);

#endif
