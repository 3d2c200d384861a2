/*
 * advisor.c
 *		Measuring codecs and pack sizes on a table, and picking one pair.
 *
 * Larger packs compress better, and make each get slower.  The rule is
 * MiniCrypt's: take the smallest pack with which the table fits in memory.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "portability/instr_time.h"

#include "crypto/aead.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "planner/advisor.h"
#include "planner/advisor_sample.h"
#include "tree/draft.h"

#define SMALLEST_PACK_SIZE 1024

/* A line pointer, a tuple header and a row id. */
#define VERSION_TUPLE_SIZE 36

typedef struct Bench
{
	const SkvAdvisorSample *sample;
	SkvKey *key;
	uint8 plain[SKV_MAX_PACK_RAW];
	uint8 sealed[SKV_MAX_PACK_RAW + SKV_SEAL_OVERHEAD];
	SkvField fields[SKV_MAX_FIELDS];
} Bench;

/* Encodes a pack from an entry on, cut short as the tree would, and counts its entries. */
static int
encode_pack(Bench *bench, const SkvAdvice *advice, int first, size_t *size)
{
	const SkvEntry *entries = bench->sample->entries + first;
	int limit = Min(bench->sample->count - first, SKV_MAX_PACK_ENTRIES);
	size_t raw = 0;
	int count = 0;

	while (count < limit &&
		   (count == 0 || raw + skv_entry_size(&entries[count]) / 2 <= advice->pack_size))
		raw += skv_entry_size(&entries[count++]);
	for (;;)
	{
		*size = skv_pack_encode(entries, count, advice->codec, bench->plain, sizeof(bench->plain));
		if (*size <= SKV_PACK_ROOM || count == 1)
			return count;
		count = Max(1, (int) ((size_t) count * SKV_PACK_ROOM / *size));
	}
}

/* Seals the pack just encoded, and returns the microseconds that a get of its last row takes. */
static double
time_get(Bench *bench, size_t size)
{
	SkvBytes nothing = skv_bytes("", 0);
	instr_time start;
	instr_time elapsed;
	SkvRef row;

	skv_seal(bench->key, nothing, skv_bytes(bench->plain, size), bench->sealed);
	INSTR_TIME_SET_CURRENT(start);
	if (!skv_open(bench->key, nothing, skv_bytes(bench->sealed, size + SKV_SEAL_OVERHEAD),
				  bench->plain))
		elog(ERROR, "could not open a pack that was just sealed");
	row.pack = skv_pack_open(CurrentMemoryContext, skv_bytes(bench->plain, size));
	row.row = skv_pack_count(row.pack) - 1;
	skv_ref_fields(row, skv_ref_nfields(row), bench->fields);
	skv_pack_free(row.pack);
	INSTR_TIME_SET_CURRENT(elapsed);
	INSTR_TIME_SUBTRACT(elapsed, start);
	return INSTR_TIME_GET_DOUBLE(elapsed) * 1e6;
}

static int
compare_times(const void *a, const void *b)
{
	return (*(const double *) a > *(const double *) b) -
		   (*(const double *) a < *(const double *) b);
}

static void
measure(Bench *bench, SkvAdvice *advice)
{
	const SkvAdvisorSample *sample = bench->sample;
	double *times = palloc(sample->count * sizeof(double));
	int npacks = 0;
	size_t raw = 0;
	size_t stored = 0;

	for (int first = 0; first < sample->count;)
	{
		size_t size;
		int end = first + encode_pack(bench, advice, first, &size);

		CHECK_FOR_INTERRUPTS();
		for (; first < end; first++)
			raw += skv_entry_size(&sample->entries[first]);
		stored += size + SKV_ITEM_OVERHEAD;
		times[npacks++] = time_get(bench, size);
	}

	/* The median is not moved by a moment in which the process did not run. */
	qsort(times, npacks, sizeof(double), compare_times);
	advice->get_us = times[npacks / 2];
	advice->ratio = (double) raw / (double) stored;
	advice->table_bytes =
		sample->table_raw_bytes / advice->ratio + sample->table_rows * VERSION_TUPLE_SIZE;
	pfree(times);
}

/* What fits beats what does not; then the smaller pack if both fit; then the smaller table. */
static bool
is_better(const SkvAdvice *a, const SkvAdvice *b)
{
	if (a->fits != b->fits)
		return a->fits;
	if (a->fits && a->pack_size != b->pack_size)
		return a->pack_size < b->pack_size;
	return a->table_bytes < b->table_bytes;
}

List *
skv_advise(Relation table, double memory_bytes)
{
	SkvAdvisorSample sample = skv_advisor_sample(table);
	SkvAdvice *best = NULL;
	List *all = NIL;
	Bench *bench;

	if (sample.count == 0)
		return NIL;
	bench = palloc(sizeof(Bench));
	bench->sample = &sample;
	bench->key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	skv_random_key(bench->key);
	for (SkvCodec codec = SKV_CODEC_NONE; codec <= SKV_CODEC_LZ4; codec++)
	{
		for (uint32 size = SMALLEST_PACK_SIZE; size <= SKV_MAX_PACK_SIZE; size *= 2)
		{
			SkvAdvice *advice = palloc(sizeof(SkvAdvice));

			*advice = (SkvAdvice){.codec = codec, .pack_size = size};
			measure(bench, advice);
			advice->fits = advice->table_bytes <= memory_bytes;
			if (best == NULL || is_better(advice, best))
				best = advice;
			all = lappend(all, advice);
		}
	}
	best->recommended = true;
	pfree(bench);
	return all;
}
