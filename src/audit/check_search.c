/*
 * check_search.c
 *		Comparing a search index, which has many entries for each row, with its table.
 *
 * A pending row counts as the entries that it will become, so a flush beside the
 * check changes no sum.
 */
#include "postgres.h"

#include "audit/check_node.h"
#include "audit/check_search.h"
#include "index/chain.h"
#include "search/pending.h"

static uint64
fingerprint_of(SkvEntry entry)
{
	uint64 fingerprint = skv_fingerprint(entry.fields, entry.nfields);

	pfree(entry.fields);
	return fingerprint;
}

static uint64
fingerprint_of_row(SkvRowKeys row, uint64 tid)
{
	uint64 sum = fingerprint_of(skv_anchor_entry(tid, row.count));

	for (int i = 0; i < row.count; i++)
		sum += fingerprint_of(skv_key_entry(row.keys[i], tid));
	return sum;
}

void
skv_search_check_pending(SkvIndexCheck *check)
{
	SkvPendingReader reader;

	skv_pending_begin(&reader, check->search, 0, NULL);
	while (skv_pending_next(&reader))
	{
		MemoryContext caller;
		ItemPointerData tid;

		skv_tid_from_number(reader.tid, &tid);
		if (!reader.whole || !skv_chain_satisfies(check->table, tid, check->snapshot, NULL))
			continue;
		check->balance += fingerprint_of_row(reader.row, reader.tid);
		caller = MemoryContextSwitchTo(check->search->context);
		skv_tids_add(&check->pending, reader.tid);
		MemoryContextSwitchTo(caller);
	}
	skv_pending_end(&reader);
}

bool
skv_search_check_counts(const SkvIndexCheck *check, SkvRef entry)
{
	return skv_key_tag(check->search, skv_ref_field(entry, 0)) != SKV_TAG_PENDING &&
		   skv_tids_find(&check->pending, skv_search_tid(check->search, skv_ref_field(entry, 1))) <
			   0;
}

static bool
lacks(SkvIndexCheck *check, SkvEntry entry, uint64 tid)
{
	if (skv_search_has_entry(check->search, entry.fields[0], tid))
		return false;
	check->balance += fingerprint_of(entry);
	return true;
}

void
skv_search_check_row(SkvIndexCheck *check, ItemPointer root, const Datum *values,
					 const bool *isnull)
{
	SkvRowKeys row = skv_derive_keys(check->search, values, isnull);
	uint64 tid = skv_number_of_tid(root);
	bool lacking;

	if (!check->look_up)
		check->balance -= fingerprint_of_row(row, tid);
	if (!check->look_up || skv_tids_find(&check->pending, tid) >= 0)
		return;
	lacking = lacks(check, skv_anchor_entry(tid, row.count), tid);
	for (int i = 0; i < row.count; i++)
		lacking |= lacks(check, skv_key_entry(row.keys[i], tid), tid);
	if (lacking)
		skv_report_fault(check->faults, skv_site(check->rel, InvalidBlockNumber),
						 "It lacks an entry for the row at (%u,%u).",
						 ItemPointerGetBlockNumber(root), ItemPointerGetOffsetNumber(root));
}

void
skv_search_check_strays(SkvIndexCheck *check)
{
	if (check->balance != 0)
		skv_report_fault(check->faults, skv_site(check->rel, InvalidBlockNumber),
						 "It has entries that do not match their rows.");
}
