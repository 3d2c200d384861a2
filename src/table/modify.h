/*
 * modify.h
 *		The access method's inserts, updates and deletes.
 */
#ifndef SKV_TABLE_MODIFY_H
#define SKV_TABLE_MODIFY_H

#include "access/tableam.h"

#include "compat_heap.h"
#include "table/row.h"

/* An option of skv_multi_insert(): the executor will yet insert each slot, marked as inserted. */
#define SKV_INSERT_AHEAD 0x10000

/* Rows whose version tuples have been written, in the order of their ids. */
typedef struct SkvNewRows
{
	SkvCompanion *companion;
	const SkvRow *rows;
	TupleTableSlot **slots;
	int count;
	CommandId command;
	bool routed; /* a partition's share of a batch, whose index entries are its caller's to put */
} SkvNewRows;

/* Set at startup to the functions of bulk/backlog.h. */
typedef struct SkvBatcher
{
	void (*store)(const SkvNewRows *batch);
	void (*count)(Relation table, CommandId command, int rows);
	void (*finish)(Relation table);
	bool (*has_backlog)(void);
} SkvBatcher;

extern SkvBatcher skv_batcher;

/* The callbacks of the same names. */
extern void skv_tuple_insert(Relation table, TupleTableSlot *slot, CommandId cid, int options,
							 struct BulkInsertStateData *bulk);
extern void skv_tuple_insert_speculative(Relation table, TupleTableSlot *slot, CommandId cid,
										 int options, struct BulkInsertStateData *bulk,
										 uint32 token);
extern void skv_tuple_complete_speculative(Relation table, TupleTableSlot *slot, uint32 token,
										   bool succeeded);
extern void skv_multi_insert(Relation table, TupleTableSlot **slots, int count, CommandId cid,
							 int options, struct BulkInsertStateData *bulk);
extern void skv_finish_bulk_insert(Relation table, int options);
extern TM_Result skv_tuple_delete(Relation table, ItemPointer tid, CommandId cid, Snapshot snapshot,
								  Snapshot crosscheck, bool wait, TM_FailureData *failure,
								  bool changing_partition);
extern TM_Result skv_tuple_update(Relation table, ItemPointer old_tid, TupleTableSlot *slot,
								  CommandId cid, Snapshot snapshot, Snapshot crosscheck, bool wait,
								  TM_FailureData *failure, LockTupleMode *lock_mode,
								  SkvUpdateIndexes *update_indexes);

/* Stops a commit if some statement has left rows unstored. */
extern void skv_refuse_to_lose_rows(void);

#endif
