/*
 * build.c
 *		Feeding rows to an index.
 *
 * Our own indexes sort for themselves, and get the rows in tree order.  Other
 * methods, and the validation of a concurrent build, get them in heap order.
 * Either way a row is indexed under the root of its HOT chain (T2).
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "catalog/index.h"
#include "catalog/pg_am.h"
#include "commands/progress.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/snapmgr.h"
#include "utils/tuplesort.h"

#include "compat.h"
#include "index/index.h"
#include "table/access.h"
#include "table/build.h"
#include "table/fetch.h"
#include "table/parallel.h"

/* A version that is to be indexed. */
typedef struct Chosen
{
	SkvVersion version;
	ItemPointerData root;
	bool alive; /* so that it counts for uniqueness */
} Chosen;

typedef struct Build Build;

struct Build
{
	Relation table;
	Relation index;
	IndexInfo *info;
	bool progress;
	bool any_visible;
	Snapshot snapshot; /* or NULL for every version that some snapshot may see */
	TransactionId oldest_xmin;
	double nrows;

	SkvCompanion *companion;
	TupleTableSlot *slot;
	EState *estate;
	ExprState *predicate;

	BlockNumber roots_block;
	OffsetNumber roots[MaxHeapTuplesPerPage];

	/* A build hands each entry to its callback; a validation inserts those that are missing. */
	IndexBuildCallback callback;
	void *callback_state;
	ValidateIndexState *validation;
	ItemPointerData next_indexed; /* the least of the index's TIDs not yet passed */
	bool indexed[MaxHeapTuplesPerPage + 1];
};

/* I1: whatever a hook has missed, no other method is handed a value unless the table allows it. */
static void
check_method(Relation table, Relation index)
{
	SkvTableOptions options;

	if (skv_is_our_index(index))
		return;
	skv_table_options(table, &options);
	if (!options.plaintext_indexes || index->rd_rel->relam == BTREE_AM_OID)
		ereport(
			ERROR,
			(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			 errmsg("index \"%s\" would hold values of securekv table \"%s\" in plaintext",
					RelationGetRelationName(index), RelationGetRelationName(table)),
			 errhint(
				 "Use an index that securekv encrypts, or set the table's plaintext_indexes option.")));
}

static void
begin_build(Build *build)
{
	check_method(build->table, build->index);
	build->companion = skv_companion_open(build->table);
	build->slot = table_slot_create(build->table, NULL);
	build->estate = CreateExecutorState();
	GetPerTupleExprContext(build->estate)->ecxt_scantuple = build->slot;
	build->predicate = ExecPrepareQual(build->info->ii_Predicate, build->estate);
	build->roots_block = InvalidBlockNumber;
}

static void
end_build(Build *build)
{
	ExecDropSingleTupleTableSlot(build->slot);
	FreeExecutorState(build->estate);
	skv_companion_close(build->companion);

	/* They lived in the executor state. */
	build->info->ii_ExpressionsState = NIL;
	build->info->ii_PredicateState = NULL;
}

/* Only the newest version of a HOT chain is indexed; the index is then unfit for older snapshots.
 */
static bool
keeps_dying_version(Build *build, HeapTuple tuple)
{
	if (!HeapTupleIsHotUpdated(tuple))
		return true;
	build->info->ii_BrokenHotChain = true;
	return false;
}

/* The table's lock keeps other writers out, unless the caller takes any visible version. */
static bool
should_index(Build *build, HeapTuple tuple, Buffer buffer, bool *alive)
{
	*alive = true;
	if (build->snapshot != NULL)
		return HeapTupleSatisfiesVisibility(tuple, build->snapshot, buffer);

	switch (HeapTupleSatisfiesVacuum(tuple, build->oldest_xmin, buffer))
	{
		case HEAPTUPLE_LIVE:
		case HEAPTUPLE_INSERT_IN_PROGRESS:
			return true;
		case HEAPTUPLE_DELETE_IN_PROGRESS:
			*alive = false;
			return build->any_visible || keeps_dying_version(build, tuple);
		case HEAPTUPLE_RECENTLY_DEAD:
			*alive = false;
			return keeps_dying_version(build, tuple);
		default:
			return false;
	}
}

static bool
choose(Build *build, HeapTuple tuple, Buffer buffer, Chosen *chosen)
{
	BlockNumber block = ItemPointerGetBlockNumber(&tuple->t_self);
	OffsetNumber offset = ItemPointerGetOffsetNumber(&tuple->t_self);

	if (!should_index(build, tuple, buffer, &chosen->alive))
		return false;
	build->nrows += chosen->alive;
	skv_version_copy(build->table, tuple, &chosen->version);
	chosen->root = tuple->t_self;
	if (!HeapTupleIsHeapOnly(tuple))
		return true;

	if (offset > MaxHeapTuplesPerPage)
		skv_version_damaged(build->table, &tuple->t_self, "Its page has too many tuples.");
	if (build->roots_block != block || !OffsetNumberIsValid(build->roots[offset - 1]))
		heap_get_root_tuples(BufferGetPage(buffer), build->roots);
	build->roots_block = block;
	if (!OffsetNumberIsValid(build->roots[offset - 1]))
		skv_version_damaged(build->table, &tuple->t_self, "Its HOT chain has no root.");
	ItemPointerSetOffsetNumber(&chosen->root, build->roots[offset - 1]);
	return true;
}

/* Indexes the row in the slot. */
static void
emit(Build *build, Chosen *chosen)
{
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];

	ResetPerTupleExprContext(build->estate);
	if (!ExecQual(build->predicate, GetPerTupleExprContext(build->estate)))
		return;
	FormIndexDatum(build->info, build->slot, build->estate, values, isnull);
	if (build->validation == NULL)
	{
		build->callback(build->index, &chosen->root, values, isnull, chosen->alive,
						build->callback_state);
		return;
	}
	index_insert(build->index, values, isnull, &chosen->root, build->table,
				 build->info->ii_Unique ? UNIQUE_CHECK_YES : UNIQUE_CHECK_NO, false, build->info);
	build->validation->tups_inserted++;
}

static void
report_progress(const Build *build, int parameter, int64 blocks)
{
	if (build->progress)
		pgstat_progress_update_param(parameter, blocks);
}

/* Says whether the row in the slot is to be indexed.  *buffer is the heap page last pinned. */
static bool
choose_row_in_slot(Build *build, Buffer *buffer, Chosen *chosen)
{
	const SkvVersion *version = skv_slot_version(build->slot);
	HeapTupleData tuple;
	bool wanted;

	*buffer = ReleaseAndReadBuffer(*buffer, build->table, ItemPointerGetBlockNumber(&version->tid));
	LockBuffer(*buffer, BUFFER_LOCK_SHARE);
	wanted = skv_version_of_row(build->table, *buffer, &version->tid, skv_version_row_id(version),
								&tuple) &&
			 choose(build, &tuple, *buffer, chosen);
	LockBuffer(*buffer, BUFFER_LOCK_UNLOCK);
	return wanted;
}

static void
scan_in_tree_order(Build *build)
{
	SkvRowReader *reader = skv_reader_begin(
		build->companion, build->snapshot != NULL ? build->snapshot : SnapshotAny, SKV_READ_TABLE);
	BlockNumber nblocks = RelationGetNumberOfBlocks(build->table);
	Buffer buffer = InvalidBuffer;
	int64 seen = 0;
	Chosen chosen;

	/* Progress is counted in the heap pages that so many rows would fill. */
	report_progress(build, PROGRESS_SCAN_BLOCKS_TOTAL, nblocks);
	while (skv_reader_next(reader, ForwardScanDirection, build->slot))
	{
		if (choose_row_in_slot(build, &buffer, &chosen))
			emit(build, &chosen);
		if (++seen % SKV_VERSIONS_PER_PAGE == 0)
			report_progress(build, PROGRESS_SCAN_BLOCKS_DONE, seen / SKV_VERSIONS_PER_PAGE);
	}
	report_progress(build, PROGRESS_SCAN_BLOCKS_DONE, nblocks);
	if (BufferIsValid(buffer))
		ReleaseBuffer(buffer);
	skv_reader_end(reader);
}

static void
read_next_indexed(Build *build)
{
	Datum encoded;
	bool isnull;

	if (skv_next_sorted_datum(build->validation->tuplesort, &encoded, &isnull))
		itemptr_decode(&build->next_indexed, DatumGetInt64(encoded));
	else
		ItemPointerSet(&build->next_indexed, InvalidBlockNumber, FirstOffsetNumber);
}

/* Notes which of a block's TIDs the index has already. */
static void
note_indexed(Build *build, BlockNumber block)
{
	memset(build->indexed, 0, sizeof(build->indexed));
	for (; ItemPointerGetBlockNumberNoCheck(&build->next_indexed) <= block;
		 read_next_indexed(build))
		if (ItemPointerGetBlockNumber(&build->next_indexed) == block &&
			ItemPointerGetOffsetNumber(&build->next_indexed) <= MaxHeapTuplesPerPage)
			build->indexed[ItemPointerGetOffsetNumber(&build->next_indexed)] = true;
}

static int
choose_on_page(Build *build, BlockNumber block, Chosen *chosen)
{
	Buffer buffer = ReadBuffer(build->table, block);
	OffsetNumber last;
	int count = 0;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	last = Min(PageGetMaxOffsetNumber(BufferGetPage(buffer)), MaxHeapTuplesPerPage);
	for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++)
	{
		ItemPointerData tid;
		HeapTupleData tuple;

		ItemPointerSet(&tid, block, offset);
		count += skv_version_at(build->table, buffer, &tid, &tuple) &&
				 choose(build, &tuple, buffer, &chosen[count]);
	}
	UnlockReleaseBuffer(buffer);
	return count;
}

static void
scan_in_heap_order(Build *build, BlockNumber first, BlockNumber count)
{
	Chosen *chosen = palloc(MaxHeapTuplesPerPage * sizeof(Chosen));
	BlockNumber nblocks = RelationGetNumberOfBlocks(build->table);

	report_progress(build, PROGRESS_SCAN_BLOCKS_TOTAL, nblocks);
	for (BlockNumber block = first; block < nblocks && block - first < count; block++)
	{
		int nchosen = choose_on_page(build, block, chosen);

		CHECK_FOR_INTERRUPTS();
		if (build->validation != NULL)
			note_indexed(build, block);
		for (int i = 0; i < nchosen; i++)
			if (!build->indexed[ItemPointerGetOffsetNumber(&chosen[i].root)] &&
				skv_fetch_row(build->companion, &chosen[i].version, build->slot))
				emit(build, &chosen[i]);
		report_progress(build, PROGRESS_SCAN_BLOCKS_DONE, block + 1);
	}
	pfree(chosen);
}

double
skv_index_build_range_scan(Relation table, Relation index, IndexInfo *info, bool allow_sync,
						   bool any_visible, bool progress, BlockNumber first_block,
						   BlockNumber nblocks, IndexBuildCallback callback, void *callback_state,
						   TableScanDesc shared)
{
	Build build = {.table = table,
				   .index = index,
				   .info = info,
				   .progress = progress,
				   .any_visible = any_visible};

	if (shared != NULL)
	{
		bool ours = shared->rs_parallel == NULL || skv_claim_all(shared->rs_parallel);

		table_endscan(shared);
		if (!ours)
			return 0;
	}

	/* Core builds the TOAST index over the companion; it stays empty. */
	if (skv_is_companion(table))
		return 0;

	build.callback = callback;
	build.callback_state = callback_state;
	if (info->ii_Concurrent)
		build.snapshot = RegisterSnapshot(GetTransactionSnapshot());
	else
		build.oldest_xmin = GetOldestNonRemovableTransactionId(table);

	begin_build(&build);
	if (skv_is_our_index(index) && first_block == 0 && nblocks == InvalidBlockNumber)
		scan_in_tree_order(&build);
	else
		scan_in_heap_order(&build, first_block, nblocks);
	end_build(&build);

	if (build.snapshot != NULL)
		UnregisterSnapshot(build.snapshot);
	return build.nrows;
}

void
skv_index_validate_scan(Relation table, Relation index, IndexInfo *info, Snapshot snapshot,
						ValidateIndexState *state)
{
	Build build = {
		.table = table, .index = index, .info = info, .progress = true, .snapshot = snapshot};

	if (skv_is_companion(table))
		return;
	build.validation = state;
	begin_build(&build);
	read_next_indexed(&build);
	scan_in_heap_order(&build, 0, InvalidBlockNumber);
	state->htups += build.nrows;
	end_build(&build);
}
