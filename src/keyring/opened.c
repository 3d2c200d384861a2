/*
 * opened.c
 *		The shared cache: rings of records, each ring with an index and a lock.
 *
 * Readers copy a record out, so nothing is pinned, and a new record can always
 * take the place of the oldest.  A name is let in only when it is missed for the
 * second time, with less than a ring's worth of misses between.  So what is read
 * once, and a scan of more than would fit, displace nothing and pay for no copy.
 *
 * Records tile their ring, and one that is given up is overwritten at once.  So a
 * walk finds all that a database has here.  A reader that is overtaken by a wipe
 * cannot put back what it had read before: its ticket is void by then (C2).
 */
#include "postgres.h"

#include <sys/mman.h>

#include "miscadmin.h"
#include "utils/guc.h"

#include "crypto/secret.h"
#include "keyring/opened.h"

/* Places and sizes in a ring are counted in lines. */
#define LINE 64
#define LINES(bytes) (((bytes) + LINE - 1) / LINE)

#define MOST_RINGS (SKV_OPENED_LOCKS / SKV_OPENED_KINDS)
#define USUAL_RING_SIZE ((size_t) 1024 * 1024)
#define LEAST_SIZE_KB 128
#define MOST_SIZE_KB Min(MAX_KILOBYTES, 1024 * 1024 * 1024)
#define WAYS 8
#define PARTS_A_BUCKET 2
#define LINES_AHEAD 6

typedef struct Record
{
	uint32 lines; /* 0: the rest of the ring has never been used */
	Oid database; /* InvalidOid in a gap */
	uint32 len;
	uint32 bucket;
	uint32 part;
	uint8 name[sizeof(((SkvOpenedName *) NULL)->bytes)];
	uint8 bytes[FLEXIBLE_ARRAY_MEMBER];
} Record;

/* A tag is part of a name's hash, and one of these; or 0 in a way that is free. */
#define KEPT 0x01
#define MISSED 0x02
#define TAG_SHIFT 2

typedef struct Way
{
	uint32 tag;
	uint32 at; /* the record's line, or what the ring had missed by then */
} Way;

typedef struct Bucket
{
	Way ways[WAYS];
} Bucket;

/* The first line of a ring's memory.  Its buckets follow, and then its records. */
typedef struct RingState
{
	uint32 next;	  /* the line of the oldest record */
	uint32 missed;	  /* the lines of all misses so far, which may wrap around */
	uint64 databases; /* a bit for each that may have records */
} RingState;

typedef struct Pool
{
	int quarters;		/* its share of the memory */
	int lines_a_bucket; /* enough ways for records of the usual size, and as many misses */
	uint32 nrings;
	uint32 nbuckets;
	uint32 nlines;
	char *memory;
	LWLockPadded *locks;
} Pool;

typedef struct Ring
{
	LWLock *lock;
	RingState *state;
	Bucket *buckets;
	char *records;
	uint32 nlines;
} Ring;

/* Where a name belongs. */
typedef struct Place
{
	Ring ring;
	uint32 bucket;
	uint32 tag;
} Place;

StaticAssertDecl(sizeof(Record) <= LINE && sizeof(RingState) <= LINE && sizeof(Bucket) == LINE,
				 "each takes one line");

static int size_kb;
static char *mapping;
static Pool pools[SKV_OPENED_KINDS] = {[SKV_OPENED_SECTION] = {.quarters = 3, .lines_a_bucket = 32},
									   [SKV_OPENED_ROW] = {.quarters = 1, .lines_a_bucket = 8}};

void
skv_opened_init(void)
{
	DefineCustomIntVariable("securekv.shared_cache_size",
							"Memory for opened packs and rows that all sessions share.",
							"-1 means a quarter of shared_buffers, and 0 none.", &size_kb, -1, -1,
							MOST_SIZE_KB, PGC_POSTMASTER, GUC_UNIT_KB, NULL, NULL, NULL);
}

/* The main segment may lie on huge pages, no part of which can be left out of a core dump. */
static char *
map_memory(size_t size)
{
	void *memory = skv_undumped_map(size, true);

	/* A size that nobody has asked for must not keep the server from starting. */
	if (memory == NULL)
		ereport(size_kb < 0 ? WARNING : FATAL,
				(errcode(ERRCODE_OUT_OF_MEMORY),
				 errmsg("could not map %zu bytes for securekv's shared cache: %m", size),
				 errhint("Set securekv.shared_cache_size to less.")));
	return memory;
}

static void
clear_memory(size_t size)
{
#ifdef MADV_REMOVE
	if (madvise(mapping, size, MADV_REMOVE) == 0)
		return;
#endif
	skv_wipe(mapping, size);
}

/* Runs again after a crash, which may have left a record half written. */
void
skv_opened_reset(LWLockPadded *locks)
{
	int64 wanted_kb = size_kb >= 0 ? size_kb : (int64) NBuffers * (BLCKSZ / 1024) / 4;
	size_t size = (size_t) Min(Max(wanted_kb, LEAST_SIZE_KB), MOST_SIZE_KB) * 1024;
	char *next;

	if (size_kb == 0)
		return;
	if (mapping == NULL)
		mapping = map_memory(size);
	else
		clear_memory(size);
	if (mapping == NULL)
		return;

	next = mapping;
	for (Pool *pool = pools; pool < pools + SKV_OPENED_KINDS; pool++)
	{
		size_t share = size / 4 * pool->quarters;
		size_t lines;

		pool->nrings = (uint32) Min(Max(share / USUAL_RING_SIZE, 1), MOST_RINGS);
		lines = share / pool->nrings / LINE;
		pool->nbuckets = (uint32) (lines / (pool->lines_a_bucket + 1));
		pool->nlines = (uint32) (lines - 1 - pool->nbuckets);
		pool->memory = next;
		pool->locks = locks + (pool - pools) * MOST_RINGS;
		next += share;
	}
}

size_t
skv_opened_capacity(SkvOpenedKind kind)
{
	return (size_t) pools[kind].nrings * pools[kind].nlines * LINE;
}

static inline Ring
ring_of(const Pool *pool, uint32 number)
{
	char *start = pool->memory + (size_t) number * (1 + pool->nbuckets + pool->nlines) * LINE;
	Bucket *buckets = (Bucket *) (start + LINE);

	return (Ring){&pool->locks[number].lock, (RingState *) start, buckets,
				  (char *) (buckets + pool->nbuckets), pool->nlines};
}

static inline uint64
hash_name(const SkvOpenedName *name)
{
	uint64 words[sizeof(name->bytes) / sizeof(uint64)];
	uint64 hash = MyDatabaseId;

	memcpy(words, name->bytes, sizeof(words));
	for (size_t i = 0; i < lengthof(words); i++)
	{
		hash = (hash ^ words[i]) * UINT64CONST(0x9E3779B97F4A7C15);
		hash ^= hash >> 32;
	}
	return hash * UINT64CONST(0x9E3779B97F4A7C15);
}

static inline Place
place_of(const SkvOpenedName *name)
{
	const Pool *pool = &pools[name->kind];
	uint64 hash = hash_name(name);

	/* The high half picks the ring, and what that leaves of it picks the bucket. */
	uint64 scaled = (hash >> 32) * pool->nrings;
	uint32 bucket = (uint32) (((scaled & PG_UINT32_MAX) * pool->nbuckets) >> 32);

	if (name->part >= PARTS_A_BUCKET)
		bucket = (bucket + name->part / PARTS_A_BUCKET) % pool->nbuckets;
	return (Place){ring_of(pool, (uint32) (scaled >> 32)), bucket,
				   ((uint32) hash + name->part) << TAG_SHIFT};
}

static inline Record *
record_at(const Ring *ring, uint32 line)
{
	return (Record *) (ring->records + (size_t) line * LINE);
}

static inline uint64
bit_of(Oid database)
{
	return UINT64CONST(1) << (database % 64);
}

/* The record's bytes from `wanted` on are fetched together with its name, and not after it. */
static inline const Record *
find_record(const Place *place, const SkvOpenedName *name, size_t wanted)
{
	const Way *ways = place->ring.buckets[place->bucket].ways;

	for (int i = 0; i < WAYS; i++)
	{
		const Record *record;

		if (ways[i].tag != (place->tag | KEPT))
			continue;
		record = record_at(&place->ring, ways[i].at);
		for (size_t line = 0; line < LINES_AHEAD; line++)
			__builtin_prefetch(record->bytes + wanted + line * LINE);
		if (record->database == MyDatabaseId && record->part == name->part &&
			memcmp(record->name, name->bytes, sizeof(record->name)) == 0)
			return record;
	}
	return NULL;
}

size_t
skv_opened_find(const SkvOpenedName *name, uint8 *out, size_t capacity)
{
	const Record *record;
	Place place;
	size_t len;

	if (mapping == NULL)
		return 0;
	place = place_of(name);
	LWLockAcquire(place.ring.lock, LW_SHARED);
	record = find_record(&place, name, 0);
	len = record != NULL && record->len <= capacity ? record->len : 0;
	if (len > 0)
		memcpy(out, record->bytes, len);
	LWLockRelease(place.ring.lock);
	return len;
}

bool
skv_opened_find_piece(const SkvOpenedName *name, size_t offset, size_t len, uint8 *out)
{
	const Record *record;
	Place place;
	bool found;

	if (mapping == NULL)
		return false;
	place = place_of(name);
	LWLockAcquire(place.ring.lock, LW_SHARED);
	record = find_record(&place, name, offset);
	found = record != NULL && offset + len <= record->len;
	if (found)
		memcpy(out, record->bytes + offset, len);
	LWLockRelease(place.ring.lock);
	return found;
}

/* The way that notes a miss of this name; or else a free one, the oldest miss, or any. */
static Way *
choose_way(const Place *place)
{
	Way *ways = place->ring.buckets[place->bucket].ways;
	Way *chosen = &ways[(place->tag >> TAG_SHIFT) % WAYS];
	uint32 oldest = 0;

	for (Way *way = ways; way < ways + WAYS; way++)
	{
		uint32 age = way->tag == 0 ? PG_UINT32_MAX : place->ring.state->missed - way->at;

		if (way->tag == (place->tag | MISSED))
			return way;
		if ((way->tag & KEPT) == 0 && age >= oldest)
		{
			chosen = way;
			oldest = age;
		}
	}
	return chosen;
}

static inline bool
fits(const Ring *ring, size_t len)
{
	return LINES(sizeof(Record) + len) <= ring->nlines / 2;
}

bool
skv_opened_wants(const SkvOpenedName *name, size_t len)
{
	RingState *state;
	Place place;
	bool wanted;
	Way *way;

	if (mapping == NULL)
		return false;
	place = place_of(name);
	if (!fits(&place.ring, len))
		return false;
	state = place.ring.state;

	LWLockAcquire(place.ring.lock, LW_EXCLUSIVE);
	way = choose_way(&place);
	wanted = way->tag == (place.tag | MISSED) && state->missed - way->at < place.ring.nlines;
	*way = (Way){place.tag | MISSED, state->missed};
	state->missed += LINES(sizeof(Record) + len);
	LWLockRelease(place.ring.lock);
	return wanted;
}

static inline uint32
lines_at(const Ring *ring, uint32 line)
{
	uint32 lines = record_at(ring, line)->lines;

	return lines > 0 ? lines : ring->nlines - line;
}

/* Turns a record into a gap.  Its way may have gone to another name before. */
static void
give_up(const Ring *ring, uint32 line)
{
	Record *record = record_at(ring, line);
	Way *ways = ring->buckets[record->bucket].ways;

	if (!OidIsValid(record->database))
		return;
	for (Way *way = ways; way < ways + WAYS; way++)
		if ((way->tag & KEPT) != 0 && way->at == line)
			way->tag = 0;

	/* Other processes can read this memory, so no compiler may leave this out. */
	memset(&record->database, 0, sizeof(Record) - offsetof(Record, database) + record->len);
}

/* Gives up the oldest records, and returns the line where there is now room. */
static uint32
make_room(const Ring *ring, uint32 lines)
{
	uint32 start = ring->state->next + lines <= ring->nlines ? ring->state->next : 0;
	uint32 end = start;

	for (; end < start + lines; end += lines_at(ring, end))
		give_up(ring, end);
	if (end > start + lines)
		*record_at(ring, start + lines) = (Record){.lines = end - (start + lines)};
	ring->state->next = start + lines;
	return start;
}

void
skv_opened_keep(const SkvOpenedName *name, SkvBytes bytes, SkvTicket ticket)
{
	Place place;

	if (mapping == NULL || ticket.changes == NULL)
		return;
	place = place_of(name);
	if (!fits(&place.ring, bytes.len))
		return;

	LWLockAcquire(place.ring.lock, LW_EXCLUSIVE);
	if (pg_atomic_read_u64(ticket.changes) == ticket.seen && find_record(&place, name, 0) == NULL)
	{
		uint32 lines = (uint32) LINES(sizeof(Record) + bytes.len);
		uint32 line = make_room(&place.ring, lines);
		Record *record = record_at(&place.ring, line);

		*record = (Record){.lines = lines,
						   .database = MyDatabaseId,
						   .len = (uint32) bytes.len,
						   .bucket = place.bucket,
						   .part = name->part};
		memcpy(record->name, name->bytes, sizeof(record->name));
		memcpy(record->bytes, bytes.data, bytes.len);
		*choose_way(&place) = (Way){place.tag | KEPT, line};
		place.ring.state->databases |= bit_of(MyDatabaseId);
	}
	LWLockRelease(place.ring.lock);
}

static void
wipe_ring(const Ring *ring, Oid database)
{
	uint64 others = 0;

	for (uint32 line = 0; line < ring->nlines; line += lines_at(ring, line))
	{
		Oid owner = record_at(ring, line)->database;

		if (owner == database)
			give_up(ring, line);
		else if (OidIsValid(owner))
			others |= bit_of(owner);
	}
	ring->state->databases = others;

	/* Use the same memory again, before any that the system has not had to provide. */
	if (others == 0)
		ring->state->next = 0;
}

/* This checks for no interrupt: a wipe that has begun must finish. */
void
skv_opened_wipe(Oid database)
{
	for (const Pool *pool = pools; pool < pools + SKV_OPENED_KINDS; pool++)
	{
		for (uint32 number = 0; number < pool->nrings; number++)
		{
			Ring ring = ring_of(pool, number);

			LWLockAcquire(ring.lock, LW_EXCLUSIVE);
			if (ring.state->databases & bit_of(database))
				wipe_ring(&ring, database);
			LWLockRelease(ring.lock);
		}
	}
}
