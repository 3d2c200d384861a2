/*
 * scan.c
 *		The access method's scan routines.
 *
 * A walk holds no pin, so VACUUM may remove an entry that it has read, and free
 * its TID.  An MVCC snapshot cannot see whatever takes that TID next.  But an
 * index-only scan would trust the visibility map about it, and other snapshots
 * would see the newcomer.  So those scans judge each TID first, and then make
 * sure that its entry was still in the tree when they did.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "access/visibilitymap.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "index/chain.h"
#include "index/scan.h"
#include "index/walk.h"

/* Room on the stack for the values of one entry; longer ones are allocated. */
#define VALUES_SPACE 1024

typedef struct OurScan
{
	MemoryContext context;
	SkvIndex *index;
	SkvWalk *walk;
	Buffer heap_buffer;
	Buffer map_buffer;

	/* For an index-only scan. */
	uint64 mapped_batch; /* the serial of the batch that all_visible describes */
	bool all_visible[SKV_WALK_BATCH];
	IndexTuple tuple;
	size_t tuple_capacity;
} OurScan;

static IndexScanDesc
begin_scan(Relation rel, int nkeys, int norderbys)
{
	IndexScanDesc scan = RelationGetIndexScan(rel, nkeys, norderbys);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv index scan", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	OurScan *state = palloc0(sizeof(OurScan));

	state->context = context;
	state->index = skv_index_open(rel, NULL);
	state->walk = skv_walk_begin(state->index, scan);
	MemoryContextSwitchTo(caller);

	scan->xs_itupdesc = RelationGetDescr(rel);
	scan->opaque = state;
	return scan;
}

static void
release_buffer(Buffer *buffer)
{
	if (BufferIsValid(*buffer))
		ReleaseBuffer(*buffer);
	*buffer = InvalidBuffer;
}

static void
rescan(IndexScanDesc scan, ScanKey keys, int nkeys, ScanKey orderbys, int norderbys)
{
	OurScan *state = scan->opaque;

	if (keys != NULL && scan->numberOfKeys > 0)
		memmove(scan->keyData, keys, scan->numberOfKeys * sizeof(ScanKeyData));
	release_buffer(&state->heap_buffer);
	skv_walk_restart(state->walk);
}

static void
consult_visibility_map(IndexScanDesc scan, const SkvWalkBatch *batch)
{
	OurScan *state = scan->opaque;
	BlockNumber known = InvalidBlockNumber;
	bool visible = false;
	bool any = false;

	for (int i = 0; i < batch->count; i++)
	{
		BlockNumber block = ItemPointerGetBlockNumber(&batch->tids[i]);

		if (block != known)
			visible = VM_ALL_VISIBLE(scan->heapRelation, block, &state->map_buffer);
		known = block;
		state->all_visible[i] = visible;
		any |= visible;
	}
	if (any && !skv_walk_batch_is_current(state->walk))
		memset(state->all_visible, 0, sizeof(state->all_visible));
	state->mapped_batch = batch->serial;
}

/*
 * Whether the executor may consult the map about the current entry.  If its page
 * was not all-visible, we pin whatever version has the TID.  Should that be dead,
 * or a newcomer, the page cannot become all-visible, so the executor will look.
 */
static bool
suits_index_only_scan(IndexScanDesc scan, const SkvWalkBatch *batch)
{
	OurScan *state = scan->opaque;

	if (state->mapped_batch != batch->serial)
		consult_visibility_map(scan, batch);
	if (state->all_visible[batch->at] ||
		skv_chain_exists_pinned(scan->heapRelation, batch->tids[batch->at], &state->heap_buffer))
		return true;
	skv_walk_note_dead(state->walk);
	return false;
}

/* The pin that this leaves keeps the version from being pruned until the caller has fetched it. */
static bool
satisfies_other_snapshot(IndexScanDesc scan, const SkvWalkBatch *batch)
{
	OurScan *state = scan->opaque;

	if (!skv_chain_satisfies_pinned(scan->heapRelation, batch->tids[batch->at], scan->xs_snapshot,
									&state->heap_buffer))
		return false;
	if (skv_walk_batch_is_current(state->walk))
		return true;
	skv_walk_read_again(state->walk);
	return false;
}

static bool
may_return(IndexScanDesc scan, const SkvWalkBatch *batch)
{
	if (IsMVCCSnapshot(scan->xs_snapshot))
		return !scan->xs_want_itup || suits_index_only_scan(scan, batch);

	/* The planner only wants an estimate, and limits how many dead entries it looks at. */
	if (scan->xs_snapshot->snapshot_type == SNAPSHOT_NON_VACUUMABLE)
		return true;
	return satisfies_other_snapshot(scan, batch);
}

/*
 * Lays values out as an index tuple.  index_form_tuple() would compress long
 * ones again, and refuse those that it could not; only the executor reads this
 * tuple, and it needs no length.
 */
static IndexTuple
fill_tuple(OurScan *state, TupleDesc descriptor, Datum *values, bool *isnull)
{
	uint16 info = INDEX_VAR_MASK;
	uint16 heap_info = 0;
	size_t data_size = heap_compute_data_size(descriptor, values, isnull);
	size_t offset;
	size_t needed;
	char *bytes;

	for (int i = 0; i < descriptor->natts; i++)
		if (isnull[i])
			info |= INDEX_NULL_MASK;
	offset = IndexInfoFindDataOffset(info);

	/* A name is stored as a C string, but may be read at its full length. */
	needed = offset + data_size + NAMEDATALEN;
	if (needed > state->tuple_capacity)
	{
		if (state->tuple != NULL)
			pfree(state->tuple);
		state->tuple = NULL;
		state->tuple_capacity = 0;
		state->tuple = palloc(needed);
		state->tuple_capacity = needed;
	}

	bytes = memset(state->tuple, 0, needed);
	heap_fill_tuple(descriptor, values, isnull, bytes + offset, data_size, &heap_info,
					(info & INDEX_NULL_MASK) ? (bits8 *) bytes + sizeof(IndexTupleData) : NULL);
	state->tuple->t_info = info | Min(offset + data_size, INDEX_SIZE_MASK);
	return state->tuple;
}

static IndexTuple
make_tuple(IndexScanDesc scan, SkvRef entry)
{
	OurScan *state = scan->opaque;
	const SkvIndex *index = state->index;
	int64 room[VALUES_SPACE / sizeof(int64)];
	SkvDatumSpace space = {
		.next = (char *) room, .end = (char *) room + sizeof(room), .context = state->context};
	SkvField fields[SKV_INDEX_MAX_FIELDS];
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];
	IndexTuple tuple;

	skv_ref_fields(entry, index->ncolumns + 1, fields);
	skv_index_deform(index, fields, index->ncolumns, &space, values, isnull);
	tuple = fill_tuple(state, scan->xs_itupdesc, values, isnull);
	if (space.allocated != NIL)
		skv_datum_space_release(&space);
	return tuple;
}

static bool
get_tuple(IndexScanDesc scan, ScanDirection direction)
{
	OurScan *state = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(state->context);
	SkvWalkBatch *batch;

	if (scan->kill_prior_tuple)
		skv_walk_note_dead(state->walk);
	do
		batch = skv_walk_step(state->walk, direction);
	while (batch != NULL && !may_return(scan, batch));

	if (batch == NULL)
		release_buffer(&state->heap_buffer);
	else
	{
		scan->xs_recheck = false;
		scan->xs_heaptid = batch->tids[batch->at];
		if (scan->xs_want_itup)
			scan->xs_itup = make_tuple(scan, batch->entries[batch->at]);
	}
	MemoryContextSwitchTo(caller);
	return batch != NULL;
}

static int64
get_bitmap(IndexScanDesc scan, TIDBitmap *bitmap)
{
	OurScan *state = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(state->context);
	SkvWalkBatch *batch;
	int64 count = 0;

	while ((batch = skv_walk_step(state->walk, ForwardScanDirection)) != NULL)
	{
		tbm_add_tuples(bitmap, batch->tids, batch->count, false);
		count += batch->count;
		batch->at = batch->count - 1;
	}
	MemoryContextSwitchTo(caller);
	return count;
}

static void
mark_position(IndexScanDesc scan)
{
	OurScan *state = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(state->context);

	skv_walk_mark(state->walk);
	MemoryContextSwitchTo(caller);
}

static void
restore_position(IndexScanDesc scan)
{
	OurScan *state = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(state->context);

	skv_walk_restore(state->walk);
	MemoryContextSwitchTo(caller);
}

static void
end_scan(IndexScanDesc scan)
{
	OurScan *state = scan->opaque;

	release_buffer(&state->heap_buffer);
	release_buffer(&state->map_buffer);
	skv_walk_end(state->walk);
	MemoryContextDelete(state->context);
}

void
skv_index_set_scan_routines(IndexAmRoutine *routine)
{
	routine->ambeginscan = begin_scan;
	routine->amrescan = rescan;
	routine->amgettuple = get_tuple;
	routine->amgetbitmap = get_bitmap;
	routine->ammarkpos = mark_position;
	routine->amrestrpos = restore_position;
	routine->amendscan = end_scan;
}
