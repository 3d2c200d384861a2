/*
 * slot.h
 *		The slot in which securekv returns rows.
 */
#ifndef SKV_TABLE_SLOT_H
#define SKV_TABLE_SLOT_H

#include "executor/tuptable.h"

#include "table/companion.h"
#include "table/version.h"

/* A row in an opened pack, and the node that must be pinned to keep it. */
typedef struct SkvStoredRow
{
	struct SkvNode *node;
	SkvRef ref;
} SkvStoredRow;

extern const TupleTableSlotOps skv_slot_ops;

/* The next function, with the row in registers: a scan stalls on each copy of it through memory. */
extern void skv_slot_store_entry(TupleTableSlot *slot, SkvCompanion *companion,
								 struct SkvNode *node, SkvRef ref, const SkvVersion *version);

/* Stores a row in a slot of any kind.  One of ours pins the node, and decodes columns when asked.
 */
static inline void
skv_slot_store(TupleTableSlot *slot, SkvCompanion *companion, SkvStoredRow row,
			   const SkvVersion *version)
{
	skv_slot_store_entry(slot, companion, row.node, row.ref, version);
}

/* The same for one of our slots and a pack of one entry, which it copies; false if that has another
 * TID. */
extern bool skv_slot_store_copy(TupleTableSlot *slot, SkvCompanion *companion, SkvBytes encoded,
								const SkvVersion *version);

/* Decodes all of a stored row, so that one of our slots pins no node. */
extern void skv_slot_unpin(TupleTableSlot *slot);

/* Whether a slot is ours, and its stored row has been materialized. */
extern bool skv_slot_has_tuple(const TupleTableSlot *slot);

/* Gives a slot whose values have just been written the system columns of their version tuple. */
extern void skv_slot_set_version(TupleTableSlot *slot, Relation table, const HeapTupleData *tuple);

/* Notes that the row in one of our slots has been inserted ahead of the executor. */
extern void skv_slot_set_inserted(TupleTableSlot *slot);

/* Whether that was noted of the row in any slot.  True once. */
extern bool skv_slot_take_inserted(TupleTableSlot *slot);

/* The version tuple of the row in one of our slots, as it was stored there: perhaps unread. */
extern const SkvVersion *skv_slot_version(TupleTableSlot *slot);

/* Has one of our slots read each large value as it decodes it, so that damage shows at once. */
extern void skv_slot_read_whole(TupleTableSlot *slot);

#endif
