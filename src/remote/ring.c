/*
 * ring.c
 *		A first-in, first-out cache of sealed remote packs.
 *
 * It holds only what the store does, so nothing in it needs wiping or invalidating.  It needs no
 * lock either: a reader copies what the index points to, and bytes that were torn or overwritten
 * fail their seal, which is a miss.  Its pages take no memory until they are written.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "port/atomics.h"
#include "utils/guc.h"

#include "crypto/secret.h"
#include "remote/ring.h"

#define WAYS 8
#define BYTES_PER_BUCKET 4096

typedef struct Bucket
{
	volatile uint64 tags[WAYS];
	volatile uint64 ends[WAYS]; /* the head after the pack was put */
} Bucket;

typedef struct Ring
{
	pg_atomic_uint64 head; /* the bytes ever put */
	Bucket buckets[FLEXIBLE_ARRAY_MEMBER];
} Ring;

static int size_kb = 64 * 1024;
static Ring *ring = NULL;
static size_t nbuckets;
static uint8 *bytes;
static size_t size;

void
skv_ring_init(void)
{
	DefineCustomIntVariable(
		"securekv.object_cache_size", "Shared memory for packs fetched from object stores.", NULL,
		&size_kb, size_kb, 0, MAX_KILOBYTES, PGC_POSTMASTER, GUC_UNIT_KB, NULL, NULL, NULL);
}

void
skv_ring_map(void)
{
	size_t index_size;
	void *memory;

	if (ring != NULL || size_kb == 0)
		return;
	size = (size_t) size_kb * 1024;
	nbuckets = size / BYTES_PER_BUCKET + 1;
	index_size = offsetof(Ring, buckets) + nbuckets * sizeof(Bucket);
	memory = skv_undumped_map(index_size + size, true);

	/* Most servers use no store, and the others can do without. */
	if (memory == NULL)
	{
		ereport(WARNING, (errcode(ERRCODE_OUT_OF_MEMORY),
						  errmsg("could not map the cache of offloaded packs: %m"),
						  errhint("Lower securekv.object_cache_size.")));
		size = 0;
		return;
	}
	ring = memory;
	bytes = (uint8 *) memory + index_size;
	pg_atomic_init_u64(&ring->head, 0);
}

size_t
skv_ring_size(void)
{
	return size;
}

static uint64
tag_of(const SkvStub *stub)
{
	return hash_bytes_extended((const uint8 *) stub->object.text, SKV_OBJECT_NAME_LENGTH,
							   stub->extent.offset);
}

static bool
may_hold(const SkvStub *stub)
{
	return ring != NULL && stub->extent.length <= size / 2;
}

void
skv_ring_put(const SkvStub *stub, const uint8 *sealed)
{
	size_t len = stub->extent.length;
	uint64 tag = tag_of(stub);
	Bucket *bucket;
	uint64 start;
	size_t first;
	int way = 0;

	if (!may_hold(stub))
		return;
	start = pg_atomic_fetch_add_u64(&ring->head, (int64) len);
	first = Min(len, size - start % size);
	memcpy(bytes + start % size, sealed, first);
	memcpy(bytes, sealed + first, len - first);

	bucket = &ring->buckets[tag % nbuckets];
	for (int i = 1; i < WAYS && bucket->tags[way] != tag; i++)
		if (bucket->tags[i] == tag || bucket->ends[i] < bucket->ends[way])
			way = i;
	bucket->ends[way] = start + len;
	bucket->tags[way] = tag;
}

static SkvPack *
open_at(const SkvStub *stub, uint64 start, MemoryContext context)
{
	size_t len = stub->extent.length;
	size_t first = Min(len, size - start % size);
	uint8 *copy = palloc(len);
	SkvPack *pack;

	/* Bytes that changed between their decryption and their check must not pass. */
	memcpy(copy, bytes + start % size, first);
	memcpy(copy + first, bytes, len - first);
	pack = skv_stub_open(stub, copy, context);
	pfree(copy);
	return pack;
}

SkvPack *
skv_ring_open(const SkvStub *stub, MemoryContext context)
{
	uint64 tag = tag_of(stub);

	for (int way = 0; may_hold(stub) && way < WAYS; way++)
	{
		const Bucket *bucket = &ring->buckets[tag % nbuckets];
		uint64 start = bucket->ends[way] - stub->extent.length;

		if (bucket->tags[way] == tag && pg_atomic_read_u64(&ring->head) - start <= size)
			return open_at(stub, start, context);
	}
	return NULL;
}
