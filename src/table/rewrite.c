/*
 * rewrite.c
 *		Copying a table's rows to new storage, with their transaction fields.
 *
 * Heap's rewrite module copies, freezes and links the version tuples.  They are
 * written in the order of the old row tree, or of CLUSTER's index; the rows are
 * always stored in the order of the pack key that the table now asks for.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "access/rewriteheap.h"
#include "commands/progress.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "compat.h"
#include "table/access.h"
#include "table/loader.h"
#include "table/notes.h"
#include "table/rewrite.h"
#include "table/slot.h"

typedef struct Rewrite
{
	Relation old_table;
	Relation new_table;
	TransactionId oldest_xmin;
	RewriteState versions;
	SkvLoader *loader; /* begun at the first row, so that empty storage stays empty */
	int64 kept;
	int64 removed;
	int64 recently_dead;
} Rewrite;

/* Judges a version, and reads it again, since its hint bits are set by that. */
static HTSV_Result
judge(const Rewrite *rewrite, SkvVersion *version)
{
	Buffer buffer = ReadBuffer(rewrite->old_table, ItemPointerGetBlockNumber(&version->tid));
	HTSV_Result state = HEAPTUPLE_DEAD;
	HeapTupleData tuple;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	if (skv_version_at(rewrite->old_table, buffer, &version->tid, &tuple))
	{
		state = HeapTupleSatisfiesVacuum(&tuple, rewrite->oldest_xmin, buffer);
		skv_version_copy(rewrite->old_table, &tuple, version);
	}
	UnlockReleaseBuffer(buffer);
	return state;
}

static void
copy_row(Rewrite *rewrite, TupleTableSlot *slot)
{
	SkvVersion version = *skv_slot_version(slot);
	HTSV_Result state = judge(rewrite, &version);
	HeapTupleData old = {SKV_VERSION_SIZE, version.tid, RelationGetRelid(rewrite->old_table),
						 skv_version_header(&version)};
	HeapTuple new;

	CHECK_FOR_INTERRUPTS();
	if (state == HEAPTUPLE_DEAD)
	{
		rewrite->removed++;
		return;
	}
	rewrite->kept++;
	rewrite->recently_dead +=
		state == HEAPTUPLE_RECENTLY_DEAD || state == HEAPTUPLE_DELETE_IN_PROGRESS;

	if (rewrite->loader == NULL)
		rewrite->loader = skv_loader_begin(rewrite->new_table);
	new = skv_version_form(rewrite->new_table, skv_loader_form(rewrite->loader, slot)->id);

	/* This leaves the TID unset if it holds the tuple back until it has seen its successor. */
	rewrite_heap_tuple(rewrite->versions, &old, new);
	skv_loader_add(rewrite->loader, &new->t_self);
	heap_freetuple(new);

	pgstat_progress_update_param(PROGRESS_CLUSTER_HEAP_TUPLES_SCANNED, rewrite->kept);
	pgstat_progress_update_param(PROGRESS_CLUSTER_HEAP_TUPLES_WRITTEN, rewrite->kept);
}

static void
copy_in_index_order(Rewrite *rewrite, Relation index, TupleTableSlot *slot)
{
	IndexScanDesc scan = skv_index_beginscan(rewrite->old_table, index, SnapshotAny, 0);

	pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_INDEX_SCAN_HEAP);
	pgstat_progress_update_param(PROGRESS_CLUSTER_INDEX_RELID, RelationGetRelid(index));
	index_rescan(scan, NULL, 0, NULL, 0);
	while (index_getnext_slot(scan, ForwardScanDirection, slot))
		copy_row(rewrite, slot);
	index_endscan(scan);
}

static void
copy_in_tree_order(Rewrite *rewrite, TupleTableSlot *slot)
{
	TableScanDesc scan = table_beginscan(rewrite->old_table, SnapshotAny, 0, NULL);

	pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_SEQ_SCAN_HEAP);
	while (table_scan_getnextslot(scan, ForwardScanDirection, slot))
		copy_row(rewrite, slot);
	table_endscan(scan);
}

void
skv_relation_copy_for_cluster(Relation old_table, Relation new_table, Relation index, bool use_sort,
							  TransactionId oldest_xmin, TransactionId *xid_cutoff,
							  MultiXactId *multi_cutoff, double *kept, double *removed,
							  double *recently_dead)
{
	Rewrite rewrite = {.old_table = old_table, .new_table = new_table, .oldest_xmin = oldest_xmin};
	TupleTableSlot *slot;

	if (skv_is_companion(old_table))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot rewrite \"%s\", which holds the rows of a securekv table",
							   RelationGetRelationName(old_table)),
						errhint("Run the command on the table itself.")));

	slot = table_slot_create(old_table, NULL);
	rewrite.versions =
		begin_heap_rewrite(old_table, new_table, oldest_xmin, *xid_cutoff, *multi_cutoff);
	if (index != NULL)
		copy_in_index_order(&rewrite, index, slot);
	else
		copy_in_tree_order(&rewrite, slot);
	ExecDropSingleTupleTableSlot(slot);
	end_heap_rewrite(rewrite.versions);

	pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_WRITE_NEW_HEAP);
	if (rewrite.loader != NULL)
		skv_loader_finish(rewrite.loader);
	skv_statistician.after_rewrite(new_table);
	*kept = (double) rewrite.kept;
	*removed = (double) rewrite.removed;
	*recently_dead = (double) rewrite.recently_dead;
}
