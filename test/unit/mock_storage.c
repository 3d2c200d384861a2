/*
 * mock_storage.c
 *		Stands in for the buffer manager and the keyring, beneath the real cascade.
 *
 * The file is unlogged and there is one session.  The mock is stricter than
 * the server: a page is poisoned while it is not pinned, a lock that would
 * wait for this same session ends the test, and so does a change that takes
 * sealed bytes off a page without giving it a new key.
 */
#include "postgres.h"

#include <sanitizer/asan_interface.h>

#include "access/xact.h"
#include "utils/timestamp.h"
#include "access/xlog.h"
#include "catalog/storage.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/predicate.h"
#include "storage/smgr.h"
#include "utils/guc.h"
#include "utils/rel.h"
#include "utils/resowner.h"

#include "base/preload.h"
#include "cascade/keys.h"
#include "cascade/lineage.h"
#include "crypto/prf.h"
#include "mock_storage.h"
#include "tree/cache.h"
#include "unit.h"

#define MAX_BLOCKS 65536

/* Block b is local buffer b, which the server numbers -1 - b. */
#define BLOCK_OF(buffer) ((BlockNumber) (-1 - (buffer)))

typedef struct Frame
{
	int pins;
	int lock; /* a BUFFER_LOCK_ mode */
	bool dirty;
	char *before; /* while it is locked exclusively, the page as it was */
} Frame;

static Block pages[MAX_BLOCKS];
static Frame frames[MAX_BLOCKS];
static BlockNumber nblocks;
static int npins;
static int changes_until_cancel;

int NBuffers;
Oid MyDatabaseId = 1;
int NLocBuffer = MAX_BLOCKS;
char *BufferBlocks;
Block *LocalBufferBlockPointers = pages;
ResourceOwner CurrentResourceOwner;
int XactIsoLevel = XACT_READ_COMMITTED;

void
RelationTruncate(Relation rel, BlockNumber length)
{
	while (nblocks > length)
	{
		unit_require(frames[--nblocks].pins == 0);
		free(pages[nblocks]);
	}
}

Relation
mock_new_relation(void)
{
	static RelationData rel;
	static FormData_pg_class form;
	static SMgrRelationData storage;

	RelationTruncate(&rel, 0);
	form.relpersistence = RELPERSISTENCE_UNLOGGED;
	storage.smgr_targblock = InvalidBlockNumber;
	rel.rd_rel = &form;
	rel.rd_smgr = &storage;
	return &rel;
}

BlockNumber
RelationGetNumberOfBlocksInFork(Relation relation, ForkNumber forkNum)
{
	return nblocks;
}

Buffer
ReadBuffer(Relation reln, BlockNumber blockNum)
{
	if (blockNum >= nblocks)
		ereport(ERROR,
				(errcode(ERRCODE_DATA_CORRUPTED), errmsg("could not read block %u", blockNum)));
	ASAN_UNPOISON_MEMORY_REGION(pages[blockNum], BLCKSZ);
	frames[blockNum].pins++;
	npins++;
	return -1 - (Buffer) blockNum;
}

Buffer
ReadBufferExtended(Relation reln, ForkNumber forkNum, BlockNumber blockNum, ReadBufferMode mode,
				   BufferAccessStrategy strategy)
{
	Buffer buffer;

	if (blockNum == P_NEW)
	{
		unit_require(nblocks < MAX_BLOCKS);
		pages[nblocks] = calloc(1, BLCKSZ);
		blockNum = nblocks++;
	}
	buffer = ReadBuffer(reln, blockNum);
	if (mode == RBM_ZERO_AND_LOCK)
	{
		memset(pages[blockNum], 0, BLCKSZ);
		LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	}
	return buffer;
}

BlockNumber
BufferGetBlockNumber(Buffer buffer)
{
	return BLOCK_OF(buffer);
}

void
ReleaseBuffer(Buffer buffer)
{
	Frame *frame = &frames[BLOCK_OF(buffer)];

	unit_require(frame->pins > (frame->lock != BUFFER_LOCK_UNLOCK));
	npins--;
	if (--frame->pins == 0)
		ASAN_POISON_MEMORY_REGION(pages[BLOCK_OF(buffer)], BLCKSZ);
}

static void
check_change(const Frame *frame, const char *after)
{
	const SkvPageHeader *old = (const SkvPageHeader *) frame->before;
	const SkvPageHeader *new = (const SkvPageHeader *) after;
	size_t old_end = ((const PageHeaderData *) old)->pd_lower;

	if (!frame->dirty)
		unit_require(memcmp(old, new, BLCKSZ) == 0);
	else if (old->kind == SKV_PAGE_DATA && old->key_id == new->key_id)
		unit_require(((const PageHeaderData *) new)->pd_lower >= old_end &&
					 memcmp(old + 1, new + 1, old_end - sizeof(SkvPageHeader)) == 0);
}

void
LockBuffer(Buffer buffer, int mode)
{
	Frame *frame = &frames[BLOCK_OF(buffer)];

	unit_require(frame->pins > 0);
	unit_require((mode == BUFFER_LOCK_UNLOCK) != (frame->lock == BUFFER_LOCK_UNLOCK));
	if (frame->lock == BUFFER_LOCK_EXCLUSIVE)
	{
		check_change(frame, pages[BLOCK_OF(buffer)]);
		free(frame->before);
	}
	frame->before = mode == BUFFER_LOCK_EXCLUSIVE
						? memcpy(malloc(BLCKSZ), pages[BLOCK_OF(buffer)], BLCKSZ)
						: NULL;
	frame->dirty = false;
	frame->lock = mode;
	InterruptHoldoffCount += mode == BUFFER_LOCK_UNLOCK ? -1 : 1;
}

bool
ConditionalLockBuffer(Buffer buffer)
{
	if (frames[BLOCK_OF(buffer)].lock != BUFFER_LOCK_UNLOCK)
		return false;
	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	return true;
}

void
UnlockReleaseBuffer(Buffer buffer)
{
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	ReleaseBuffer(buffer);
}

void
MarkBufferDirty(Buffer buffer)
{
	unit_require(frames[BLOCK_OF(buffer)].lock == BUFFER_LOCK_EXCLUSIVE && CritSectionCount > 0);
	frames[BLOCK_OF(buffer)].dirty = true;
	if (changes_until_cancel > 0 && --changes_until_cancel == 0)
		InterruptPending = true;
}

void
mock_release_buffers(void)
{
	for (BlockNumber block = 0; block < nblocks && npins > 0; block++)
	{
		frames[block].lock = BUFFER_LOCK_UNLOCK;
		while (frames[block].pins > 0)
			ReleaseBuffer(-1 - (Buffer) block);
	}
	InterruptHoldoffCount = 0;
}

int
mock_pins(void)
{
	return npins;
}

BlockNumber
mock_data_pages(void)
{
	BlockNumber count = 0;

	for (BlockNumber block = 0; block < nblocks; block++)
	{
		Buffer buffer = ReadBuffer(NULL, block);

		count += ((const SkvPageHeader *) pages[block])->kind == SKV_PAGE_DATA;
		ReleaseBuffer(buffer);
	}
	return count;
}

void
mock_cancel_after(int changes)
{
	changes_until_cancel = changes;
	InterruptPending = false;
}

void
mock_abort(void)
{
	skv_nodes_release_pins();
	skv_fresh_keys_wipe();
}

/* A small cache, so that images are often evicted while they are in use. */
void
DefineCustomIntVariable(const char *name, const char *short_desc, const char *long_desc,
						int *valueAddr, int bootValue, int minValue, int maxValue,
						GucContext context, int flags, GucIntCheckHook check_hook,
						GucIntAssignHook assign_hook, GucShowHook show_hook)
{
	*valueAddr = strcmp(name, "securekv.cache_size") == 0 ? 512 : bootValue;
}

void
skv_keyring_wrapping_key(const SkvGeneration *generation, SkvKey *key)
{
	const SkvKey deletable = {{1}};

	skv_derive_key(&deletable, "mock", skv_bytes(generation, sizeof(*generation)), key);
}

SkvGeneration
skv_keyring_hold_generation(void)
{
	return (SkvGeneration){.number = 1};
}

uint64
skv_lineage(void)
{
	return 1;
}

TimeLineID
GetWALInsertionTimeLine(void)
{
	return 1;
}

TimestampTz
GetCurrentTimestamp(void)
{
	return 1000 * USECS_PER_SEC;
}

/* With one session and no disk, the rest have nothing to do. */

void
RegisterXactCallback(XactCallback callback, void *arg)
{
}

void
RegisterSubXactCallback(SubXactCallback callback, void *arg)
{
}

void
skv_keyring_load(void)
{
}

void
skv_keyring_on_lock(void (*forget)(void))
{
}

void
LockRelationForExtension(Relation relation, LOCKMODE lockmode)
{
}

void
UnlockRelationForExtension(Relation relation, LOCKMODE lockmode)
{
}

void
LockTuple(Relation relation, ItemPointer tid, LOCKMODE lockmode)
{
}

void
UnlockTuple(Relation relation, ItemPointer tid, LOCKMODE lockmode)
{
}

void
FlushRelationBuffers(Relation rel)
{
}

void
smgrimmedsync(SMgrRelation reln, ForkNumber forknum)
{
}

void
skv_require_preload(void)
{
}
