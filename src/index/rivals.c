/*
 * rivals.c
 *		Removing a unique key's dead entries ahead of the purge.
 *
 * A unique check passes over each entry with its key, and btree removes the dead ones
 * when their page fills.  Here that is done once checks have spent on them about what
 * a removal costs.  It is the purge's own step, on the purge's terms: under its lock,
 * and only for an entry whose chain has been pruned (E5).
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/rel.h"

#include "index/chain.h"
#include "index/recompute.h"
#include "index/rivals.h"
#include "index/storage.h"
#include "index/sweep.h"
#include "tree/cursor.h"

/* A key with fewer dead entries is left to the purge. */
#define LEAST_DEAD 64

/* A removal costs about as much as passing over so many. */
#define WORTH_REMOVING 16384

/* Unless its keys are exact, a purge that misses an entry sweeps the whole index. */
static bool
may_remove_early(SkvIndex *index)
{
	return index->rel->rd_index->indisvalid && !index->tree.fallible &&
		   skv_recomputer_is_exact(skv_recomputer_begin(index)) &&
		   skv_index_collations_unchanged(index);
}

static void
remove_pruned(SkvIndex *index, Relation table, const SkvField *key)
{
	SkvCursor *cursor = skv_cursor_begin(&index->tree, NULL);
	Buffer buffer = InvalidBuffer;
	SkvRemoval removal;
	SkvRef rival;

	skv_removal_begin(&removal, index);
	skv_cursor_seek_key(cursor, key, index->nkeycolumns, false);
	while (skv_cursor_step(cursor, ForwardScanDirection, &rival) &&
		   skv_compare_ref(&index->tree, rival, key, index->nkeycolumns) == 0)
	{
		ItemPointerData tid = skv_index_field_tid(skv_ref_field(rival, index->nkeycolumns));

		if (!skv_chain_exists_pinned(table, tid, &buffer))
			skv_removal_add(&removal, rival);
	}
	if (BufferIsValid(buffer))
		ReleaseBuffer(buffer);
	skv_cursor_end(cursor);
	(void) skv_removal_end(&removal);
}

void
skv_thin_out_rivals(SkvIndex *index, Relation table, const SkvField *key, int dead)
{
	static int64 passed = 0;

	if (dead < LEAST_DEAD)
		return;
	passed += dead;
	if (passed < WORTH_REMOVING)
		return;
	passed = 0;
	if (!may_remove_early(index) || !ConditionalLockRelation(table, ShareUpdateExclusiveLock))
		return;
	remove_pruned(index, table, key);
	UnlockRelation(table, ShareUpdateExclusiveLock);
}
