/*
 * backlog.h
 *		Storing the batches of a bulk insertion, at once or after sorting many of them.
 */
#ifndef SKV_TABLE_BACKLOG_H
#define SKV_TABLE_BACKLOG_H

#include "table/row.h"

/* Rows whose version tuples have been written, in the order of their ids. */
typedef struct SkvNewRows
{
	SkvCompanion *companion;
	const SkvRow *rows;
	TupleTableSlot **slots;
	int count;
	CommandId command;
} SkvNewRows;

/* Stores a batch and its index entries, by the time of skv_backlog_finish() at the latest. */
extern void skv_backlog_store(const SkvNewRows *batch);

/* Counts rows that a statement has stored singly, so that errors number later ones rightly. */
extern void skv_backlog_count(Relation table, CommandId command, int rows);

/* Stores what this subtransaction has held back from a table. */
extern void skv_backlog_finish(Relation table);

/* Whether anything is held back. */
extern bool skv_backlog_exists(void);

#endif
