/*
 * buffer.c
 *		Sparing the buffer manager's look-ups and sleeps.
 *
 * Writers of rising keys meet at one leaf, which each holds for less time than a
 * sleep would cost, so a session spins first.  If that fails, the holder may have lost
 * its processor, so the session yields its own.  Only then does it sleep: sleepers are
 * woken one by one, and by then later keys have overtaken theirs and filled their leaf.
 */
#include "postgres.h"

#include <sched.h>

#include "pgstat.h"
#include "storage/buf_internals.h"
#include "storage/bufmgr.h"
#include "storage/s_lock.h"
#include "storage/smgr.h"
#include "utils/rel.h"

#include "cascade/buffer.h"
#include "compat.h"

/* The spins last about as long as an append, and the yields on an idle processor as a fold. */
#define SPINS 16
#define YIELDS 128
#define PAUSES_BETWEEN_ATTEMPTS 10

#define RECENT_BUFFERS 256

/* A pin by buffer number does not count as use, so the buffer is looked up after this many. */
#define PINS_BY_NUMBER 7

/* Where a page was last found; the buffer manager checks that it is still there. */
typedef struct RecentBuffer
{
	Oid file;
	BlockNumber block;
	Buffer buffer;
	int pins_left;
} RecentBuffer;

static RecentBuffer recent_buffers[RECENT_BUFFERS];

/* Most statements pass through the same few pages, and come back to their leaf. */
static Buffer
pin_page(Relation rel, BlockNumber block)
{
	Oid file = skv_locator_number(skv_relation_locator(rel));
	RecentBuffer *recent = &recent_buffers[(37 * file + block) % RECENT_BUFFERS];
	Buffer buffer;

	if (recent->file == file && recent->block == block && recent->pins_left-- > 0 &&
		!RelationUsesLocalBuffers(rel) &&
		ReadRecentBuffer(skv_relation_locator(rel), MAIN_FORKNUM, block, recent->buffer))
	{
		pgstat_count_buffer_read(rel);
		pgstat_count_buffer_hit(rel);
		return recent->buffer;
	}
	buffer = ReadBuffer(rel, block);
	*recent = (RecentBuffer){file, block, buffer, BufferIsLocal(buffer) ? 0 : PINS_BY_NUMBER};
	return buffer;
}

/* The length last seen can only be too short, since a truncation makes us forget it. */
bool
skv_block_exists(Relation rel, BlockNumber block)
{
	BlockNumber seen = RelationGetSmgr(rel)->smgr_cached_nblocks[MAIN_FORKNUM];

	return (seen != InvalidBlockNumber && block < seen) || block < RelationGetNumberOfBlocks(rel);
}

static inline bool
try_to_lock(Buffer buffer, bool exclusive)
{
	return LWLockConditionalAcquire(BufferDescriptorGetContentLock(GetBufferDescriptor(buffer - 1)),
									exclusive ? LW_EXCLUSIVE : LW_SHARED);
}

static pg_noinline bool
wait_awake(Buffer buffer, bool exclusive)
{
	for (int attempt = 0; attempt < SPINS + YIELDS; attempt++)
	{
		for (int i = 0; i < PAUSES_BETWEEN_ATTEMPTS; i++)
			SPIN_DELAY();
		if (attempt >= SPINS)
			(void) sched_yield();
		if (try_to_lock(buffer, exclusive))
			return true;
	}
	return false;
}

Buffer
skv_buffer_lock(Relation rel, BlockNumber block, bool exclusive)
{
	Buffer buffer = pin_page(rel, block);

	if (BufferIsLocal(buffer) || !(try_to_lock(buffer, exclusive) || wait_awake(buffer, exclusive)))
		LockBuffer(buffer, exclusive ? BUFFER_LOCK_EXCLUSIVE : BUFFER_LOCK_SHARE);
	return buffer;
}
