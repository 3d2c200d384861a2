/*
 * fate.c
 *		Judging rows for a purge.
 *
 * A row may go only once its version tuple has been pruned (E5).  That record
 * cancels the standby queries that could still see it; and on this server no
 * reader that finds a version tuple then fails to find its row.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "compat_heap.h"
#include "table/fate.h"
#include "table/version.h"

void
skv_judge_begin(SkvJudge *judge, SkvCompanion *companion, bool prune, Snapshot cutoff)
{
	memset(judge, 0, sizeof(*judge));
	judge->companion = companion;
	judge->prune = prune;
	judge->cutoff = cutoff;
	judge->oldest_xmin = GetOldestNonRemovableTransactionId(companion->table);
	judge->result.pinned_block = InvalidBlockNumber;
}

static bool
is_listed(TransactionId xid, const TransactionId *xids, uint32 count)
{
	for (uint32 i = 0; i < count; i++)
		if (xids[i] == xid)
			return true;
	return false;
}

/* A subtransaction that the snapshot had no room to list counts as ended, which errs toward
 * pending. */
static bool
had_ended(Snapshot cutoff, TransactionId xid)
{
	return cutoff == NULL || (TransactionIdPrecedes(xid, cutoff->xmax) &&
							  !is_listed(xid, cutoff->xip, cutoff->xcnt) &&
							  !is_listed(xid, cutoff->subxip, cutoff->subxcnt));
}

/* `deleter` is invalid if no snapshot can see the version, but it could not be pruned. */
static void
count_dying(SkvJudge *judge, TransactionId deleter, BlockNumber block)
{
	SkvPurgeResult *result = &judge->result;

	if (!TransactionIdIsValid(deleter))
		result->pinned_block = block;
	else if (!had_ended(judge->cutoff, deleter))
		return;
	else if (!TransactionIdIsValid(result->newest_pending) ||
			 TransactionIdFollows(deleter, result->newest_pending))
		result->newest_pending = deleter;
	result->pending++;
}

static SkvFate
judge_row(const SkvJudge *judge, Buffer buffer, SkvRef row, TransactionId *deleter)
{
	int nkeys = judge->companion->layout->nkeys;
	ItemPointerData tid;
	HeapTupleData tuple;

	*deleter = InvalidTransactionId;
	skv_row_tid(row, nkeys, &tid);
	if (!skv_version_of_row(judge->companion->table, buffer, &tid, skv_row_id(row, nkeys), &tuple))
		return SKV_FATE_PRUNED;

	switch (HeapTupleSatisfiesVacuumHorizon(&tuple, buffer, deleter))
	{
		case HEAPTUPLE_LIVE:
			return SKV_FATE_LIVE;
		case HEAPTUPLE_RECENTLY_DEAD:
			if (TransactionIdPrecedes(*deleter, judge->oldest_xmin))
				*deleter = InvalidTransactionId;
			return SKV_FATE_DYING;
		case HEAPTUPLE_DEAD:
			return SKV_FATE_DYING;
		default:
			return SKV_FATE_OPEN;
	}
}

static void
try_to_prune(const SkvJudge *judge, Buffer buffer)
{
	Relation table = judge->companion->table;
	int left_dead;
	int removed;

	if (!ConditionalLockBufferForCleanup(buffer))
		return;
	removed = skv_prune_page(table, buffer, judge->oldest_xmin, &left_dead);
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	if (removed > left_dead)
		pgstat_update_heap_dead_tuples(table, removed - left_dead);
}

/* Judges rows whose versions share a page. */
static void
judge_page(SkvJudge *judge, BlockNumber block, const SkvRef *rows, int count, SkvFate *fates)
{
	Buffer buffer = skv_version_page(judge->companion->table, block);
	bool tried = !judge->prune;

	for (int i = 0; i < count; i++)
		fates[i] = SKV_FATE_PRUNED;
	if (!BufferIsValid(buffer))
		return;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	for (int i = 0; i < count; i++)
	{
		TransactionId deleter;

		fates[i] = judge_row(judge, buffer, rows[i], &deleter);
		if (fates[i] == SKV_FATE_DYING && !TransactionIdIsValid(deleter) && !tried)
		{
			LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
			try_to_prune(judge, buffer);
			tried = true;
			LockBuffer(buffer, BUFFER_LOCK_SHARE);
			fates[i] = judge_row(judge, buffer, rows[i], &deleter);
		}
		if (fates[i] == SKV_FATE_DYING)
			count_dying(judge, deleter, block);
	}
	UnlockReleaseBuffer(buffer);
}

static BlockNumber
block_of(const SkvJudge *judge, SkvRef row)
{
	ItemPointerData tid;

	skv_row_tid(row, judge->companion->layout->nkeys, &tid);
	return ItemPointerGetBlockNumberNoCheck(&tid);
}

SkvFate *
skv_judge_rows(SkvJudge *judge, const SkvRef *rows, int count)
{
	SkvFate *fates = palloc(count * sizeof(SkvFate));

	for (int first = 0, end; first < count; first = end)
	{
		BlockNumber block = block_of(judge, rows[first]);

		for (end = first + 1; end < count && block_of(judge, rows[end]) == block;)
			end++;
		judge_page(judge, block, rows + first, end - first, fates + first);
	}
	return fates;
}
