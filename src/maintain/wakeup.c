/*
 * wakeup.c
 *		A word of flags in shared memory for each database.
 *
 * They are hints that spare an idle database its visits.  The work itself is
 * recorded on disk, and a launcher that starts visits every database once.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "port/atomics.h"
#include "storage/latch.h"

#include "base/watch.h"
#include "maintain/wakeup.h"

typedef struct Board
{
	Latch *listener; /* in a PGPROC, so harmless to set when the launcher has gone */
	pg_atomic_uint32 cells[SKV_WAKEUP_CELLS];
} Board;

bool skv_am_worker = false;

static Board *board = NULL;
static uint32 owed = 0;

/* Writers share the cache line for as long as the flag stays up. */
static void
raise_flags(uint32 flags)
{
	pg_atomic_uint32 *cell = &board->cells[skv_wakeup_cell(MyDatabaseId)];

	if ((pg_atomic_read_u32(cell) & flags) != flags)
		pg_atomic_fetch_or_u32(cell, flags);
	if ((flags & SKV_WAKEUP_URGENT) && board->listener != NULL)
		SetLatch(board->listener);
}

void
skv_wakeup_at_transaction(XactEvent event)
{
	if (owed == 0 ||
		(event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT && event != XACT_EVENT_PREPARE))
		return;
	raise_flags(owed);
	owed = 0;
}

Size
skv_wakeup_shmem_size(void)
{
	return sizeof(Board);
}

void
skv_wakeup_shmem_attach(void *memory, bool found)
{
	board = memory;
	if (found)
		return;
	board->listener = NULL;
	for (int i = 0; i < SKV_WAKEUP_CELLS; i++)
		pg_atomic_init_u32(&board->cells[i], 0);
}

void
skv_wakeup(uint32 flags)
{
	skv_watch_transactions();
	owed |= flags;
	raise_flags(flags & ~SKV_WAKEUP_URGENT);
}

void
skv_wakeup_listen(void)
{
	board->listener = MyLatch;
}

bool
skv_wakeup_collect(uint32 flags[SKV_WAKEUP_CELLS])
{
	uint32 all = 0;

	for (int i = 0; i < SKV_WAKEUP_CELLS; i++)
	{
		flags[i] = pg_atomic_read_u32(&board->cells[i]);
		if (flags[i] != 0)
			flags[i] = pg_atomic_exchange_u32(&board->cells[i], 0);
		all |= flags[i];
	}
	return all != 0;
}
