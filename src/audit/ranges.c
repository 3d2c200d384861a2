/*
 * ranges.c
 *		Grouping rows by the block of their version tuples.
 *
 * A row keeps its TID for life, so splits, merges and inserts change no range.
 * The table is still read in tree order, each pack once, and the digests are
 * sorted.  They are not salted yet, so only our own sealed sort may spill them.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "miscadmin.h"
#include "port/pg_bswap.h"
#include "utils/memutils.h"

#include "audit/ranges.h"
#include "crypto/prf.h"
#include "crypto/secret.h"
#include "tree/sort.h"

static uint64
tid_of(const SkvField *fields)
{
	uint64 tid;

	memcpy(&tid, fields[0].data, sizeof(tid));
	return tid;
}

static int
compare_tids(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	return (tid_of(a) > tid_of(b)) - (tid_of(a) < tid_of(b));
}

static SkvDigest
digest_row(const SkvRangeSource *source, TupleTableSlot *row, MemoryContext scratch)
{
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	SkvDigest digest = skv_row_text_digest(source->text, row);

	MemoryContextSwitchTo(caller);
	MemoryContextReset(scratch);
	CHECK_FOR_INTERRUPTS();
	return digest;
}

static MemoryContext
make_scratch(void)
{
	return AllocSetContextCreate(CurrentMemoryContext, "securekv row text", ALLOCSET_DEFAULT_SIZES);
}

static void
sort_digests(const SkvRangeSource *source, SkvSort *sort)
{
	TableScanDesc scan = table_beginscan(source->table, source->snapshot, 0, NULL);
	TupleTableSlot *row = table_slot_create(source->table, NULL);
	MemoryContext scratch = make_scratch();

	while (table_scan_getnextslot(scan, ForwardScanDirection, row))
	{
		uint64 tid = (uint64) ItemPointerGetBlockNumber(&row->tts_tid) << 16 |
					 ItemPointerGetOffsetNumber(&row->tts_tid);
		SkvDigest digest = digest_row(source, row, scratch);
		SkvField fields[] = {skv_bytes(&tid, sizeof(tid)), skv_bytes(&digest, sizeof(digest))};

		skv_sort_add(sort, &(SkvEntry){fields, lengthof(fields)});
	}
	MemoryContextDelete(scratch);
	ExecDropSingleTupleTableSlot(row);
	table_endscan(scan);
}

static void
add_row(SkvRange *range, OffsetNumber offset, const void *digest)
{
	if (offset >= SKV_RANGE_ROWS ||
		(range->count > 0 && range->offsets[range->count - 1] >= offset))
		ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED),
						errmsg("a row has an impossible or repeated TID in block %u", range->block),
						errhint("securekv_verify() lists the damage.")));
	range->offsets[range->count] = offset;
	memcpy(&range->digests[range->count++], digest, sizeof(SkvDigest));
}

void
skv_visit_ranges(const SkvRangeSource *source, void (*visit)(void *arg, const SkvRange *range),
				 void *arg)
{
	SkvTree order = {.nkeys = 1, .compare = compare_tids};
	SkvSort *sort = skv_sort_begin(&order, maintenance_work_mem);
	SkvRange *range = palloc0(sizeof(SkvRange));
	const SkvEntry *entries;
	int count;

	sort_digests(source, sort);
	while ((count = skv_sort_next(sort, &entries)) > 0)
	{
		for (int i = 0; i < count; i++)
		{
			uint64 tid = tid_of(entries[i].fields);

			if (range->count > 0 && range->block != tid >> 16)
			{
				visit(arg, range);
				range->count = 0;
			}
			range->block = (BlockNumber) (tid >> 16);
			add_row(range, (OffsetNumber) tid, entries[i].fields[1].data);
		}
		CHECK_FOR_INTERRUPTS();
	}
	if (range->count > 0)
		visit(arg, range);
	skv_sort_end(sort);
	pfree(range);
}

void
skv_fetch_range(const SkvRangeSource *source, BlockNumber block, const SkvRangeNote *note,
				SkvRange *range)
{
	TupleTableSlot *row = table_slot_create(source->table, NULL);
	MemoryContext scratch = make_scratch();

	range->block = block;
	range->count = 0;
	for (OffsetNumber offset = FirstOffsetNumber; offset < SKV_RANGE_ROWS; offset++)
	{
		ItemPointerData tid;
		SkvDigest digest;

		ItemPointerSet(&tid, block, offset);
		if (!skv_range_has(note, offset) ||
			!table_tuple_fetch_row_version(source->table, &tid, source->snapshot, row))
			continue;
		digest = digest_row(source, row, scratch);
		add_row(range, offset, &digest);
	}
	MemoryContextDelete(scratch);
	ExecDropSingleTupleTableSlot(row);
}

void
skv_row_salt(const SkvRangeNote *note, OffsetNumber offset, SkvKey *salt)
{
	uint16 stored = pg_hton16(offset);

	skv_derive_key(&note->salt, "securekv salt", skv_bytes(&stored, sizeof(stored)), salt);
}

SkvDigest
skv_range_hash(const SkvRange *range, const SkvRangeNote *note, SkvMerkle *tree)
{
	SkvKey salt;

	for (int i = 0; i < range->count; i++)
	{
		if (!skv_range_has(note, range->offsets[i]))
			continue;
		skv_row_salt(note, range->offsets[i], &salt);
		skv_merkle_add(tree, skv_merkle_leaf(&salt, &range->digests[i]));
	}
	skv_wipe(&salt, sizeof(salt));
	return skv_merkle_root(tree);
}
