/*
 * retention_status.c
 *		A table of statuses in shared memory.
 *
 * They are not stored: a pass that deletes nothing writes nothing, and an error's
 * text reaches no backup.  When a bucket is full, its stalest entry is forgotten.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/spin.h"

#include "maintain/retention_status.h"

#define BUCKETS 256
#define BUCKET_SIZE 16

typedef struct Entry
{
	Oid database;
	Oid table;
	uint64 written; /* by its bucket's clock */
	SkvRetentionStatus status;
} Entry;

typedef struct Bucket
{
	slock_t lock;
	uint64 clock;
	Entry entries[BUCKET_SIZE];
} Bucket;

static Bucket *buckets = NULL;

Size
skv_retention_shmem_size(void)
{
	return BUCKETS * sizeof(Bucket);
}

void
skv_retention_shmem_attach(void *memory, bool found)
{
	buckets = memory;
	for (int i = 0; i < BUCKETS && !found; i++)
	{
		memset(&buckets[i], 0, sizeof(Bucket));
		SpinLockInit(&buckets[i].lock);
	}
}

static Bucket *
bucket_of(Oid relid)
{
	return &buckets[hash_combine(murmurhash32(MyDatabaseId), murmurhash32(relid)) % BUCKETS];
}

static bool
is_entry_of(const Entry *entry, Oid relid)
{
	return entry->database == MyDatabaseId && entry->table == relid;
}

/* The table's entry, or else the stalest. */
static Entry *
place_of(Bucket *bucket, Oid relid)
{
	Entry *stalest = bucket->entries;

	for (Entry *entry = bucket->entries; entry < bucket->entries + BUCKET_SIZE; entry++)
	{
		if (is_entry_of(entry, relid))
			return entry;
		if (entry->written < stalest->written)
			stalest = entry;
	}
	return stalest;
}

SkvRetentionStatus
skv_retention_status(Oid relid)
{
	Bucket *bucket = bucket_of(relid);
	Entry entry;

	SpinLockAcquire(&bucket->lock);
	entry = *place_of(bucket, relid);
	SpinLockRelease(&bucket->lock);
	return is_entry_of(&entry, relid) ? entry.status : (SkvRetentionStatus){0};
}

void
skv_set_retention_status(Oid relid, const SkvRetentionStatus *status)
{
	Bucket *bucket = bucket_of(relid);

	SpinLockAcquire(&bucket->lock);
	*place_of(bucket, relid) = (Entry){MyDatabaseId, relid, ++bucket->clock, *status};
	SpinLockRelease(&bucket->lock);
}
