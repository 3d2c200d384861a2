/*
 * fetch.h
 *		From a version tuple to its row: the access method's fetches by TID.
 */
#ifndef SKV_TABLE_FETCH_H
#define SKV_TABLE_FETCH_H

#include "access/tableam.h"

#include "table/slot.h"
#include "tree/cache.h"

/* Valid while skv_remembered_node is set. */
extern SkvRef skv_remembered_ref;

/* Notes the row that a scan has returned, as an update or a lock of it is likely to follow. */
static inline void
skv_remember_row(SkvStoredRow row)
{
	skv_remembered_node = row.node;
	skv_remembered_ref = row.ref;
}

/* Finds a version's row and pins its node; false if the version has died meanwhile. */
extern bool skv_find_row(SkvCompanion *companion, const SkvVersion *version, SkvStoredRow *row);

/* The same, into a slot. */
extern bool skv_fetch_row(SkvCompanion *companion, const SkvVersion *version, TupleTableSlot *slot);

/* The same for the version tuple that one of heap's routines has left in `versions`, which is
 * cleared. */
extern bool skv_fetch_row_of_slot(SkvCompanion *companion, TupleTableSlot *versions,
								  TupleTableSlot *slot);

/* The same for a query's scan, which may take the row from the shared cache. */
extern bool skv_fetch_row_for_scan(SkvCompanion *companion, TupleTableSlot *versions,
								   Snapshot snapshot, TupleTableSlot *slot);

/* The callbacks of the same names. */
extern IndexFetchTableData *skv_index_fetch_begin(Relation table);
extern void skv_index_fetch_reset(IndexFetchTableData *fetch);
extern void skv_index_fetch_end(IndexFetchTableData *fetch);
extern bool skv_index_fetch_tuple(IndexFetchTableData *fetch, ItemPointer tid, Snapshot snapshot,
								  TupleTableSlot *slot, bool *call_again, bool *all_dead);
extern bool skv_tuple_fetch_row_version(Relation table, ItemPointer tid, Snapshot snapshot,
										TupleTableSlot *slot);
extern bool skv_tuple_satisfies_snapshot(Relation table, TupleTableSlot *slot, Snapshot snapshot);
extern TM_Result skv_tuple_lock(Relation table, ItemPointer tid, Snapshot snapshot,
								TupleTableSlot *slot, CommandId cid, LockTupleMode mode,
								LockWaitPolicy wait_policy, uint8 flags, TM_FailureData *failure);

#endif
