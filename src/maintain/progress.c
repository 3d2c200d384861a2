/*
 * progress.c
 *		One report in shared memory for each backend.
 *
 * The server's own progress reporting admits no new command.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/proc.h"
#include "storage/shmem.h"
#include "storage/spin.h"
#include "utils/timestamp.h"

#include "maintain/progress.h"

typedef struct Slot
{
	slock_t lock;
	SkvProgress report;
} Slot;

SkvProgress skv_progress;

static Slot *slots = NULL;

Size
skv_progress_shmem_size(void)
{
	return mul_size(MaxBackends, sizeof(Slot));
}

void
skv_progress_shmem_attach(void *memory, bool found)
{
	slots = memory;
	for (int i = 0; i < MaxBackends && !found; i++)
	{
		SpinLockInit(&slots[i].lock);
		slots[i].report.pid = 0;
	}
}

void
skv_progress_publish(void)
{
	Slot *slot = &slots[MyProc - ProcGlobal->allProcs];

	SpinLockAcquire(&slot->lock);
	slot->report = skv_progress;
	SpinLockRelease(&slot->lock);
}

void
skv_progress_begin(void)
{
	skv_progress =
		(SkvProgress){.pid = MyProcPid, .database = MyDatabaseId, .started = GetCurrentTimestamp()};
	skv_progress_phase("starting", 0);
}

void
skv_progress_phase(const char *phase, int tables)
{
	strlcpy(skv_progress.phase, phase, sizeof(skv_progress.phase));
	skv_progress.table = InvalidOid;
	skv_progress.tables_total = tables;
	skv_progress.tables_done = 0;
	skv_progress_blocker(NULL);
}

void
skv_progress_blocker(const char *words)
{
	int len = words ? pg_mbcliplen(words, (int) strlen(words), SKV_PROGRESS_BLOCKER_SIZE - 1) : 0;

	strlcpy(skv_progress.blocker, words ? words : "", len + 1);
	skv_progress_publish();
}

void
skv_progress_count_change(void)
{
	if (skv_progress.pid == 0)
		return;
	skv_progress.changes++;
	skv_progress_publish();
}

void
skv_progress_end(int code, Datum arg)
{
	skv_progress.pid = 0;
	skv_progress_publish();
}

List *
skv_progress_list(void)
{
	List *reports = NIL;

	for (int i = 0; i < MaxBackends; i++)
	{
		SkvProgress report;

		SpinLockAcquire(&slots[i].lock);
		report = slots[i].report;
		SpinLockRelease(&slots[i].lock);
		if (report.pid != 0)
			reports = lappend(reports, memcpy(palloc(sizeof(report)), &report, sizeof(report)));
	}
	return reports;
}
