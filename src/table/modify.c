/*
 * modify.c
 *		Writing rows.
 *
 * Heap writes the version tuple first, which settles conflicts and gives the
 * TID.  Then the row is stored, and last the executor adds the index entries.
 * Whatever writes a version tuple here also logs the change's image (L1).
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/sysattr.h"
#include "access/xact.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/watch.h"
#include "compat_heap.h"
#include "index/index.h"
#include "table/fetch.h"
#include "table/image.h"
#include "table/loader.h"
#include "table/modify.h"
#include "table/moved.h"
#include "table/publication.h"
#include "table/room.h"
#include "table/store.h"
#include "tree/cache.h"

#define WHOLE_ROW (InvalidAttrNumber - FirstLowInvalidHeapAttributeNumber)

/* One call of a callback, with the memory that dies with it. */
typedef struct Writer
{
	SkvCompanion *companion;
	MemoryContext context;
	MemoryContext caller;
	bool logs_images;
} Writer;

/* The version that an update or a delete is aimed at. */
typedef struct Target
{
	bool found;
	SkvStoredRow row;
	SkvVersion version;
} Target;

SkvBatcher skv_batcher;

void
skv_refuse_to_lose_rows(void)
{
	if (skv_loader_is_open() || skv_batcher.has_backlog())
		elog(ERROR, "a bulk insert into a securekv table was never finished");
}

static Writer
begin_write(Relation table)
{
	Writer writer;

	skv_refuse_published_write(table);
	writer.context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv write", ALLOCSET_DEFAULT_SIZES);
	writer.caller = MemoryContextSwitchTo(writer.context);
	writer.companion = skv_companion_open_to_write(table);

	/* Without the key, fail before a version tuple is written. */
	skv_file_ready(&writer.companion->file);
	writer.logs_images = skv_prepare_images(table);
	return writer;
}

static void
end_write(Writer writer)
{
	skv_companion_close(writer.companion);
	MemoryContextSwitchTo(writer.caller);
	MemoryContextDelete(writer.context);
}

static HeapTuple
form_row(SkvCompanion *companion, TupleTableSlot *slot, SkvRow *row, const SkvRef *old)
{
	skv_follow_move(companion->table);
	skv_row_form_successor(companion, slot, row, old);
	row->id = skv_file_take_numbers(&companion->file, 1);
	return skv_version_form(companion->table, row->id);
}

static void
insert_row(Relation table, TupleTableSlot *slot, CommandId cid, int options, BulkInsertState bulk,
		   uint32 token)
{
	Writer writer = begin_write(table);
	SkvRow row;
	HeapTuple version = form_row(writer.companion, slot, &row, NULL);

	/* A decoder has no use for the version tuple, but expects one before a confirmation. */
	if (options & HEAP_INSERT_SPECULATIVE)
		HeapTupleHeaderSetSpeculativeToken(version->t_data, token);
	else if (writer.logs_images)
		options |= HEAP_INSERT_NO_LOGICAL;
	heap_insert(table, version, cid, options, skv_extending_as_needed(bulk));
	skv_tid_to_bytes(&version->t_self, row.tid);
	skv_store_rows(writer.companion, &row, 1, 0);
	if (writer.logs_images && !(options & HEAP_INSERT_SPECULATIVE))
		skv_log_insertions(table, &slot, 1);
	skv_batcher.count(table, cid, 1);
	skv_slot_set_version(slot, table, version);
	end_write(writer);
}

/* Rows are stored ahead partition by partition, but must be decoded in the executor's order. */
static bool
is_routed(Relation table, int options)
{
	return (options & SKV_INSERT_AHEAD) != 0 && table->rd_rel->relispartition;
}

void
skv_tuple_insert(Relation table, TupleTableSlot *slot, CommandId cid, int options,
				 BulkInsertState bulk)
{
	SkvLoader *loader = skv_loader_for_insert(table, bulk != NULL);
	HeapTuple version;

	if (skv_slot_take_inserted(slot))
	{
		if (is_routed(table, SKV_INSERT_AHEAD) && skv_prepare_images(table))
			skv_log_insertions(table, &slot, 1);
		return;
	}
	if (loader == NULL)
	{
		insert_row(table, slot, cid, options, bulk, 0);
		return;
	}
	skv_watch_transactions();
	version = skv_version_form(table, skv_loader_form(loader, slot)->id);
	if (skv_prepare_images(table))
		skv_log_insertions(table, &slot, 1);
	heap_insert(table, version, cid, options, skv_extending_as_needed(bulk));
	skv_loader_add(loader, &version->t_self);
	skv_slot_set_version(slot, table, version);
	heap_freetuple(version);
}

void
skv_tuple_insert_speculative(Relation table, TupleTableSlot *slot, CommandId cid, int options,
							 BulkInsertState bulk, uint32 token)
{
	insert_row(table, slot, cid, options | HEAP_INSERT_SPECULATIVE, bulk, token);
}

/* A row whose insertion is taken back is dead in a leaf that its put has marked. */
void
skv_tuple_complete_speculative(Relation table, TupleTableSlot *slot, uint32 token, bool succeeded)
{
	if (succeeded)
		heap_finish_speculative(table, &slot->tts_tid);
	else
		heap_abort_speculative(table, &slot->tts_tid);
	if (succeeded && skv_prepare_images(table))
		skv_log_insertions(table, &slot, 1);
}

void
skv_multi_insert(Relation table, TupleTableSlot **slots, int count, CommandId cid, int options,
				 BulkInsertState bulk)
{
	Writer writer = begin_write(table);
	uint64 first_id = skv_file_take_numbers(&writer.companion->file, count);
	TupleDesc no_columns = CreateTemplateTupleDesc(0);
	TupleTableSlot **versions = palloc(count * sizeof(TupleTableSlot *));
	SkvRow *rows = palloc(count * sizeof(SkvRow));

	skv_follow_move(table);
	for (int i = 0; i < count; i++)
	{
		skv_row_form(writer.companion, slots[i], &rows[i]);
		rows[i].id = first_id + i;
		versions[i] = MakeSingleTupleTableSlot(no_columns, &TTSOpsHeapTuple);
		ExecStoreHeapTuple(skv_version_form(table, rows[i].id), versions[i], true);
	}
	heap_multi_insert(table, versions, count, cid, options & ~SKV_INSERT_AHEAD,
					  skv_extending_as_needed(bulk));
	for (int i = 0; i < count; i++)
	{
		skv_tid_to_bytes(&versions[i]->tts_tid, rows[i].tid);
		skv_slot_set_version(slots[i], table, ExecFetchSlotHeapTuple(versions[i], false, NULL));
	}
	if (writer.logs_images && !is_routed(table, options))
		skv_log_insertions(table, slots, count);
	skv_watch_transactions();
	skv_batcher.store(
		&(SkvNewRows){writer.companion, rows, slots, count, cid, is_routed(table, options)});
	end_write(writer);
}

void
skv_finish_bulk_insert(Relation table, int options)
{
	skv_loader_finish_inserts(table);
	skv_batcher.finish(table);
}

/* If there is no such row, heap will say so in its own words. */
static Target
find_target(SkvCompanion *companion, ItemPointer tid)
{
	Target target;

	target.found = skv_version_read(companion->table, tid, &target.version) &&
				   skv_find_row(companion, &target.version, &target.row);
	return target;
}

/* Marks the target's leaf if its version has been deleted or replaced, and lets go of it. */
static void
finish_target(SkvCompanion *companion, Target target, ItemPointer tid, TM_Result result)
{
	if (result == TM_Ok)
	{
		if (!target.found)
			skv_version_damaged(companion->table, tid, "Its row is not in the companion.");
		skv_tree_mark(&companion->trees[SKV_ROWS], target.row.node, target.row.ref);
	}
	if (target.found)
		skv_node_unpin(target.row.node);
}

/* For logical decoding heap would log the old key's columns, which it asserts are not NULL. */
static TM_Result
delete_version(Relation table, ItemPointer tid, CommandId cid, Snapshot crosscheck, bool wait,
			   TM_FailureData *failure, bool changing_partition)
{
	char identity = table->rd_rel->relreplident;
	volatile TM_Result result = TM_Invisible;

	table->rd_rel->relreplident = REPLICA_IDENTITY_NOTHING;
	PG_TRY();
	{
		result = heap_delete(table, tid, cid, crosscheck, wait, failure, changing_partition);
	}
	PG_FINALLY();
	{
		table->rd_rel->relreplident = identity;
	}
	PG_END_TRY();
	return result;
}

TM_Result
skv_tuple_delete(Relation table, ItemPointer tid, CommandId cid, Snapshot snapshot,
				 Snapshot crosscheck, bool wait, TM_FailureData *failure, bool changing_partition)
{
	Writer writer = begin_write(table);
	Target target = find_target(writer.companion, tid);
	TM_Result result =
		delete_version(table, tid, cid, crosscheck, wait, failure, changing_partition);

	if (writer.logs_images && result == TM_Ok && target.found)
		skv_log_change(&(SkvOldRow){writer.companion, target.row, &target.version, true}, NULL);
	finish_target(writer.companion, target, tid, result);
	end_write(writer);
	return result;
}

/* Whether an update changes one of a relcache bitmap's columns.  Heap itself counts the whole row.
 */
static bool
changes_any(SkvCompanion *companion, const SkvRow *row, Target target, const Bitmapset *columns)
{
	int member = WHOLE_ROW;

	if (!target.found || bms_is_member(WHOLE_ROW, columns))
		return false;
	while ((member = bms_next_member(columns, member)) >= 0)
		if (!skv_row_column_is_same(companion, row, target.row.ref,
									(AttrNumber) (member + FirstLowInvalidHeapAttributeNumber)))
			return true;
	return false;
}

static bool
keeps_pack_key(SkvCompanion *companion, const SkvRow *row, Target target)
{
	for (int i = 0; i < companion->layout->nkeys; i++)
		if (!skv_row_column_is_same(companion, row, target.row.ref,
									companion->layout->keys[i].column.attnum))
			return false;
	return true;
}

static void
log_update(SkvCompanion *companion, const SkvRow *row, Target target, TupleTableSlot *slot)
{
	Bitmapset *identity =
		RelationGetIndexAttrBitmap(companion->table, INDEX_ATTR_BITMAP_IDENTITY_KEY);
	SkvOldRow old = {companion, target.row, &target.version,
					 changes_any(companion, row, target, identity)};

	skv_log_change(&old, slot);
}

/*
 * Heap chooses HOT and the lock mode by comparing indexed columns, which version
 * tuples lack; but it takes the whole-row attribute as always changed.  So that
 * is added to the relcache's sets for the length of the call.  Heap copies them
 * before it can accept an invalidation.
 */
static void
show_changes(Relation table, bool indexed, bool key, bool on)
{
	Bitmapset *(*edit)(Bitmapset *, int) = on ? bms_add_member : bms_del_member;

	if (indexed && skv_hot_blocking_set(table) != NULL)
		skv_hot_blocking_set(table) = edit(skv_hot_blocking_set(table), WHOLE_ROW);
	if (key && table->rd_keyattr != NULL)
		table->rd_keyattr = edit(table->rd_keyattr, WHOLE_ROW);
}

TM_Result
skv_tuple_update(Relation table, ItemPointer old_tid, TupleTableSlot *slot, CommandId cid,
				 Snapshot snapshot, Snapshot crosscheck, bool wait, TM_FailureData *failure,
				 LockTupleMode *lock_mode, SkvUpdateIndexes *update_indexes)
{
	Writer writer = begin_write(table);
	SkvCompanion *companion = writer.companion;
	ItemPointerData tid = *old_tid; /* which may be the slot's own */
	Target target = find_target(companion, &tid);
	SkvRow row;
	HeapTuple version = form_row(companion, slot, &row, target.found ? &target.row.ref : NULL);
	Bitmapset *columns = RelationGetIndexAttrBitmap(table, SKV_HOT_BLOCKING_COLUMNS);
	bool key = changes_any(companion, &row, target,
						   RelationGetIndexAttrBitmap(table, INDEX_ATTR_BITMAP_KEY));
	bool indexed = changes_any(companion, &row, target, columns);
	volatile TM_Result result = TM_Invisible;

	skv_make_room(table, ItemPointerGetBlockNumberNoCheck(&tid));

	/* An invalidation may have taken the sets away meanwhile. */
	if (indexed || key)
		bms_free(RelationGetIndexAttrBitmap(table, SKV_HOT_BLOCKING_COLUMNS));
	show_changes(table, indexed, key, true);
	PG_TRY();
	{
		result = skv_heap_update(table, &tid, version, cid, crosscheck, wait, failure, lock_mode);
	}
	PG_FINALLY();
	{
		show_changes(table, indexed, key, false);
	}
	PG_END_TRY();

	*update_indexes = skv_indexes_to_update(table, result, version);
	if (result == TM_Ok && target.found)
	{
		skv_tid_to_bytes(&version->t_self, row.tid);
		if (keeps_pack_key(companion, &row, target))
			skv_store_successor(companion, &row, target.row);
		else
			skv_store_rows(companion, &row, 1, 0);
		skv_slot_set_version(slot, table, version);
		skv_index_note_update(table, &version->t_self, key);
		if (writer.logs_images)
			log_update(companion, &row, target, slot);
	}
	finish_target(companion, target, &tid, result);
	end_write(writer);
	return result;
}
