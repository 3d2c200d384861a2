/*
 * numbers.c
 *		Numbers that a file never hands out twice: row ids.
 *
 * A range is reserved on the metapage, in WAL that precedes any use of it, and
 * is then dealt out from shared memory.  All sessions draw from one range, so
 * that their rows keep arriving at the right edge of the locator.  A range lost
 * to a restart, or to another file that wants the same counter, leaves a gap.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/spin.h"
#include "utils/rel.h"

#include "cascade/meta.h"
#include "cascade/numbers.h"
#include "compat.h"

#define COUNTERS 4096
#define RANGE_LENGTH 4096

/* Copies of a file share its id, and files that follow one another can share a name. */
typedef struct CounterOwner
{
	uint8 file_id[SKV_FILE_ID_SIZE];
	Oid database;
	Oid filenode;
} CounterOwner;

typedef struct Counter
{
	slock_t lock;
	CounterOwner owner;
	uint64 next;
	uint64 end;
} Counter;

static Counter *counters = NULL;

/* Returns the first number taken, or 0. */
static uint64
take_from_counter(Counter *counter, const CounterOwner *owner, uint32 count)
{
	uint64 first = 0;

	SpinLockAcquire(&counter->lock);
	if (memcmp(&counter->owner, owner, sizeof(*owner)) == 0 &&
		counter->end - counter->next >= count)
	{
		first = counter->next;
		counter->next += count;
	}
	SpinLockRelease(&counter->lock);
	return first;
}

static uint64
reserve_range(SkvFile *file, Counter *counter, const CounterOwner *owner, uint32 count)
{
	SkvMeta meta;
	SkvPage page = skv_meta_begin_update(file, &meta);
	uint64 first = meta.next_number;
	uint64 reserved = first;

	meta.next_number += (uint64) count + RANGE_LENGTH;
	skv_meta_finish_update(file, page, &meta);

	/* What is left of the last range runs on into this one, which keeps row ids dense. */
	SpinLockAcquire(&counter->lock);
	if (memcmp(&counter->owner, owner, sizeof(*owner)) == 0 && counter->end == reserved)
		first = counter->next;
	counter->owner = *owner;
	counter->next = first + count;
	counter->end = meta.next_number;
	SpinLockRelease(&counter->lock);
	return first;
}

uint64
skv_file_take_numbers(SkvFile *file, uint32 count)
{
	CounterOwner owner;
	Counter *counter;
	uint64 first;

	memcpy(owner.file_id, file->id, SKV_FILE_ID_SIZE);
	owner.database = skv_locator_database(skv_relation_locator(file->rel));
	owner.filenode = skv_locator_number(skv_relation_locator(file->rel));
	counter = &counters[(murmurhash32(owner.database) + owner.filenode) % COUNTERS];

	first = take_from_counter(counter, &owner, count);
	if (first != 0)
		return first;
	skv_file_ready(file);
	return reserve_range(file, counter, &owner, count);
}

uint64
skv_file_next_number(SkvFile *file)
{
	SkvMeta meta;

	skv_meta_read(file, &meta);
	return meta.next_number;
}

/* A database made later with the same OID could be a copy of an earlier state of these files. */
void
skv_numbers_forget(Oid database)
{
	for (int i = 0; i < COUNTERS; i++)
	{
		SpinLockAcquire(&counters[i].lock);
		if (counters[i].owner.database == database)
			memset(&counters[i].owner, 0, sizeof(CounterOwner));
		SpinLockRelease(&counters[i].lock);
	}
}

Size
skv_numbers_shmem_size(void)
{
	return COUNTERS * sizeof(Counter);
}

void
skv_numbers_shmem_attach(void *memory, bool found)
{
	counters = memory;
	if (found)
		return;
	memset(counters, 0, skv_numbers_shmem_size());
	for (int i = 0; i < COUNTERS; i++)
		SpinLockInit(&counters[i].lock);
}
