/*
 * refile.c
 *		Copying the rows of a misfiled table to files of its own access method.
 *
 * The main fork is a heap under either method, so heap's scan reads it, and
 * each tuple says what it is: a whole row, or a version tuple whose row is in
 * the companion.  A heap table that was written to meanwhile has both.  Nothing
 * is asked of the indexes, or of marks that heap did not keep.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/multixact.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/heap.h"
#include "catalog/toasting.h"
#include "commands/cluster.h"
#include "commands/tablecmds.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "ddl/refile.h"
#include "table/access.h"
#include "table/fetch.h"
#include "table/misfiled.h"

typedef struct Source
{
	Relation table;
	TupleTableSlot *tuple;
	SkvCompanion *companion; /* NULL if it has heap's files */
	TupleTableSlot *unpacked;
} Source;

/* The table whose transient one we are making. */
static Oid refiling = InvalidOid;

/* The slot that has the values of the tuple just read. */
static TupleTableSlot *
values_of(Source *source)
{
	HeapTuple tuple = ExecFetchSlotHeapTuple(source->tuple, false, NULL);
	ItemPointerData tid = tuple->t_self;

	if (tuple->t_len != SKV_VERSION_SIZE || HeapTupleHeaderGetNatts(tuple->t_data) > 0)
		return source->tuple;
	if (source->companion == NULL ||
		!skv_fetch_row_of_slot(source->companion, source->tuple, source->unpacked))
		skv_version_damaged(source->table, &tid, "Its row is not in the companion.");
	return source->unpacked;
}

static void
store_values(TupleTableSlot *row, TupleTableSlot *values)
{
	TupleDesc columns = row->tts_tupleDescriptor;

	slot_getallattrs(values);
	ExecClearTuple(row);
	for (int i = 0; i < columns->natts; i++)
	{
		row->tts_values[i] = values->tts_values[i];
		row->tts_isnull[i] = values->tts_isnull[i] || TupleDescAttr(columns, i)->attisdropped;
	}
	ExecStoreVirtualTuple(row);
}

static void
copy_rows(Relation old, Relation new)
{
	const TableAmRoutine *heap = GetHeapamTableAmRoutine();
	Source source = {old, MakeSingleTupleTableSlot(RelationGetDescr(old), &TTSOpsBufferHeapTuple),
					 skv_is_our_table(old) ? NULL : skv_companion_open(old),
					 MakeSingleTupleTableSlot(RelationGetDescr(old), &skv_slot_ops)};
	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	TableScanDesc scan = heap->scan_begin(old, snapshot, 0, NULL, NULL,
										  SO_TYPE_SEQSCAN | SO_ALLOW_STRAT | SO_ALLOW_PAGEMODE);
	TupleTableSlot *row = table_slot_create(new, NULL);
	BulkInsertState bulk = GetBulkInsertState();

	while (heap->scan_getnextslot(scan, ForwardScanDirection, source.tuple))
	{
		CHECK_FOR_INTERRUPTS();
		store_values(row, values_of(&source));
		table_tuple_insert(new, row, GetCurrentCommandId(true), 0, bulk);
	}
	FreeBulkInsertState(bulk);
	table_finish_bulk_insert(new, 0);

	ExecDropSingleTupleTableSlot(row);
	ExecDropSingleTupleTableSlot(source.unpacked);
	ExecDropSingleTupleTableSlot(source.tuple);
	heap->scan_end(scan);
	UnregisterSnapshot(snapshot);
	if (source.companion != NULL)
		skv_companion_close(source.companion);
}

/* Core gives the transient table a TOAST table only if the old one has one. */
static Oid
make_transient_table(Relation old)
{
	volatile Oid relid = InvalidOid;

	refiling = RelationGetRelid(old);
	PG_TRY();
	{
		relid = make_new_heap(refiling, old->rd_rel->reltablespace, old->rd_rel->relam,
							  old->rd_rel->relpersistence, AccessExclusiveLock);
	}
	PG_FINALLY();
	{
		refiling = InvalidOid;
	}
	PG_END_TRY();
	if (!OidIsValid(old->rd_rel->reltoastrelid))
		NewHeapCreateToastTable(relid, (Datum) 0, AccessExclusiveLock, InvalidOid);
	return relid;
}

void
skv_refile(Oid relid)
{
	Relation old = table_open(relid, NoLock);
	char persistence = old->rd_rel->relpersistence;
	bool ours = skv_is_our_table(old);
	Relation new;
	Oid transient;

	if (!skv_is_misfiled(old) || RELATION_IS_OTHER_TEMP(old))
	{
		table_close(old, NoLock);
		return;
	}
	CheckTableNotInUse(old, "ALTER TABLE");
	transient = make_transient_table(old);
	new = table_open(transient, NoLock);
	copy_rows(old, new);
	table_close(new, NoLock);
	table_close(old, NoLock);
	finish_heap_swap(relid, transient, false, false, true, true, RecentXmin, ReadNextMultiXactId(),
					 persistence);

	/* To heap's ANALYZE every column was NULL. */
	RemoveStatistics(relid, 0);
	CommandCounterIncrement();
	ereport(NOTICE,
			(errmsg("table \"%s\" had the files of another access method, and has been mended",
					get_rel_name(relid)),
			 ours ? errdetail("Its plaintext stays in old WAL and backups, where no rekey erases "
							  "it.")
				  : 0));
}

void
skv_refuse_misfiled_rewrite(Oid relid)
{
	Relation table;

	if (relid == refiling)
		return;
	table = table_open(relid, NoLock);
	skv_refuse_misfiled(table);
	table_close(table, NoLock);
}
