/*
 * activity.c
 *		One record in shared memory for each backend.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "miscadmin.h"
#include "storage/proc.h"
#include "storage/spin.h"

#include "remote/activity.h"
#include "s3/client.h"

typedef struct Record
{
	slock_t lock;
	SkvRemoteUsage of_workers;
	SkvMoveReport move;
} Record;

SkvMoveReport skv_move;
int64 skv_remote_reads = 0;

static Record *records = NULL;

Size
skv_activity_shmem_size(void)
{
	return MaxBackends * sizeof(Record);
}

void
skv_activity_shmem_attach(void *memory, bool found)
{
	records = memory;
	if (found)
		return;
	for (Record *record = records; record < records + MaxBackends; record++)
	{
		*record = (Record){0};
		SpinLockInit(&record->lock);
	}
}

static Record *
lock_record(const PGPROC *process)
{
	Record *record = &records[process - ProcGlobal->allProcs];

	SpinLockAcquire(&record->lock);
	return record;
}

void
skv_count_remote_read(void)
{
	static SkvS3Usage passed_on;
	Record *leader;

	skv_remote_reads++;
	if (!IsParallelWorker())
		return;
	leader = lock_record(MyProc->lockGroupLeader);
	leader->of_workers.reads++;
	leader->of_workers.requests += skv_s3_usage.requests - passed_on.requests;
	leader->of_workers.bytes += skv_s3_usage.bytes_read - passed_on.bytes_read;
	SpinLockRelease(&leader->lock);
	passed_on = skv_s3_usage;
}

SkvRemoteUsage
skv_remote_usage(void)
{
	Record *own = lock_record(MyProc);
	SkvRemoteUsage usage = own->of_workers;

	SpinLockRelease(&own->lock);
	usage.reads += skv_remote_reads;
	usage.requests += skv_s3_usage.requests;
	usage.bytes += skv_s3_usage.bytes_read;
	return usage;
}

void
skv_move_publish(void)
{
	Record *own = lock_record(MyProc);

	own->move = skv_move;
	SpinLockRelease(&own->lock);
}

void
skv_move_end(int code, Datum arg)
{
	skv_move = (SkvMoveReport){0};
	skv_move_publish();
}

List *
skv_move_list(void)
{
	List *moves = NIL;

	for (int i = 0; i < MaxBackends; i++)
	{
		SkvMoveReport *move = palloc(sizeof(SkvMoveReport));
		Record *record = lock_record(&ProcGlobal->allProcs[i]);

		*move = record->move;
		SpinLockRelease(&record->lock);
		if (move->pid != 0)
			moves = lappend(moves, move);
	}
	return moves;
}
