/*
 * parallel.c
 *		The shared state of a parallel scan: the key at which the unclaimed part starts.
 *
 * Ranges end at separators, so that each leaf is opened by one worker, but they
 * are ranges of keys and stay right whatever splits and merges follow.
 */
#include "postgres.h"

#include "storage/spin.h"
#include "utils/rel.h"

#include "compat.h"
#include "table/parallel.h"

/* Claims grow to this many leaves, as each costs a look into the next one. */
#define MAX_CLAIM_LEAVES 8

typedef struct SharedScan
{
	ParallelTableScanDescData base;
	slock_t lock;
	bool done;
	uint64 claims;
	size_t len;					   /* 0 at the start of the tree */
	uint8 start[SKV_MAX_KEY_SIZE]; /* as a pack */
} SharedScan;

Size
skv_parallelscan_estimate(Relation table)
{
	return sizeof(SharedScan);
}

void
skv_parallelscan_reinitialize(Relation table, ParallelTableScanDesc shared)
{
	SharedScan *scan = (SharedScan *) shared;

	scan->done = false;
	scan->claims = 0;
	scan->len = 0;
}

Size
skv_parallelscan_initialize(Relation table, ParallelTableScanDesc shared)
{
	skv_name_scanned_table(shared, table);
	shared->phs_syncscan = false;
	SpinLockInit(&((SharedScan *) shared)->lock);
	skv_parallelscan_reinitialize(table, shared);
	return sizeof(SharedScan);
}

static void
set_key(SkvClaimEnd *end, SkvEntry key)
{
	if (end->key.fields != NULL)
		pfree(end->key.fields);
	end->key = key;
}

static SkvEntry
decode_key(const SharedScan *seen, int nkeys)
{
	SkvField fields[SKV_MAX_KEY_FIELDS];
	SkvEntry key = {NULL, 0};
	SkvPack *pack;

	if (seen->len == 0)
		return key;
	pack = skv_pack_open(CurrentMemoryContext, skv_bytes(seen->start, seen->len));
	skv_ref_fields((SkvRef){pack, 0}, nkeys, fields);
	key = skv_entry_copy(&(SkvEntry){fields, nkeys});
	skv_pack_free(pack);
	return key;
}

/* Works out the range that starts where `seen` says, and leaves its end there. */
static void
propose(SharedScan *seen, SkvTree *rows, SkvClaim *claim)
{
	uint64 leaves = Min(1 + seen->claims / 4, MAX_CLAIM_LEAVES);

	set_key(&claim->low, decode_key(seen, rows->nkeys));
	set_key(&claim->high, skv_tree_leaf_limit(rows, claim->low.key.fields));
	while (--leaves > 0 && claim->high.key.fields != NULL)
		set_key(&claim->high, skv_tree_leaf_limit(rows, claim->high.key.fields));

	seen->done = claim->high.key.fields == NULL;
	if (!seen->done)
		seen->len =
			skv_pack_encode(&claim->high.key, 1, SKV_CODEC_NONE, seen->start, SKV_MAX_KEY_SIZE);
	if (seen->len > SKV_MAX_KEY_SIZE)
		skv_row_damaged();
}

static void
copy_state(SharedScan *to, const SharedScan *from)
{
	to->done = from->done;
	to->claims = from->claims;
	to->len = from->len;
	memcpy(to->start, from->start, from->len);
}

static const SkvSpot *
limit_of(SkvClaimEnd *end, SkvTree *rows)
{
	end->spot = skv_spot(rows, end->key.fields, rows->nkeys, false);
	return end->key.fields != NULL ? &end->spot : NULL;
}

bool
skv_claim_next(ParallelTableScanDesc shared, SkvTree *rows, SkvClaim *claim, SkvRowReader *reader)
{
	SharedScan *scan = (SharedScan *) shared;
	SharedScan seen;
	bool won = false;

	while (!won)
	{
		SpinLockAcquire(&scan->lock);
		copy_state(&seen, scan);
		SpinLockRelease(&scan->lock);
		if (seen.done)
			return false;

		propose(&seen, rows, claim);
		SpinLockAcquire(&scan->lock);
		won = scan->claims == seen.claims++;
		if (won)
			copy_state(scan, &seen);
		SpinLockRelease(&scan->lock);
	}
	skv_reader_restart(reader, limit_of(&claim->low, rows), limit_of(&claim->high, rows));
	return true;
}

bool
skv_claim_all(ParallelTableScanDesc shared)
{
	SharedScan *scan = (SharedScan *) shared;
	bool won;

	SpinLockAcquire(&scan->lock);
	won = scan->claims++ == 0;
	scan->done = true;
	SpinLockRelease(&scan->lock);
	return won;
}
