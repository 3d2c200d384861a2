/*
 * ledger.c
 *		The records of rekeys and erasures.
 *
 * An erasure record is made from the store's own state and from the ledger, and
 * from nothing in a rekey's memory.  So whoever next looks after a crash, or
 * after the backup window, writes the same record that the rekey would have.
 */
#include "postgres.h"

#include "access/xlog.h"

#include "audit/json.h"
#include "audit/ledger.h"
#include "audit/record.h"
#include "base/fault.h"
#include "keyring/keyring.h"
#include "keyring/upkeep.h"

/* What the ledger has yet to say of the generations before the store's. */
typedef struct Unrecorded
{
	int64 store_generation;
	int64 recorded; /* the store's generation at the last erasure record, or 0 */
	int64 rows;
	int64 rows_pending; /* as the last of the rekeys left them */
	List *rekeys;		/* their records' numbers as text, in order */
} Unrecorded;

static void
add_tables(StringInfo json, List *tables)
{
	const char *separator = "";
	ListCell *cell;

	appendStringInfoString(json, ",\"tables\":[");
	foreach (cell, tables)
	{
		const SkvReceiptTable *table = lfirst(cell);

		if (table->rows_purged == 0 && table->rows_pending == 0)
			continue;
		appendStringInfo(json, "%s{\"table\":", separator);
		skv_json_add_text(json, table->name);
		appendStringInfo(json,
						 ",\"rows_purged\":" INT64_FORMAT ",\"rows_pending\":" INT64_FORMAT "}",
						 table->rows_purged, table->rows_pending);
		separator = ",";
	}
	appendStringInfoChar(json, ']');
}

void
skv_ledger_add_rekey(const SkvReceipt *receipt)
{
	int64 purged = 0;
	int64 pending = 0;
	StringInfoData json;
	ListCell *cell;

	foreach (cell, receipt->tables)
	{
		purged += ((const SkvReceiptTable *) lfirst(cell))->rows_purged;
		pending += ((const SkvReceiptTable *) lfirst(cell))->rows_pending;
	}
	initStringInfo(&json);
	appendStringInfo(&json,
					 ",\"generation\":" UINT64_FORMAT ",\"rotation\":%s"
					 ",\"keys_replaced\":" INT64_FORMAT ",\"rows_purged\":" INT64_FORMAT
					 ",\"rows_pending\":" INT64_FORMAT ",\"pending\":",
					 receipt->generation, receipt->rotation ? "true" : "false",
					 receipt->keys_replaced, purged, pending);
	skv_json_add_text(&json, receipt->pending);
	add_tables(&json, receipt->tables);
	skv_ledger_append("rekey", json.data);
	skv_fault_point("ledger-rekey");
}

/* Goes backward, and so meets the last erasure before any rekey that it covers. */
static bool
gather_rekeys(void *arg, const SkvStoredRecord *record)
{
	Unrecorded *found = arg;
	int64 generation = skv_record_integer(record, "generation");

	if (skv_record_is(record, "erasure"))
		found->recorded = Max(found->recorded, generation);
	if (!skv_record_is(record, "rekey") || generation > found->store_generation)
		return found->recorded < found->store_generation;
	if (generation <= found->recorded)
		return false;
	if (found->rekeys == NIL)
		found->rows_pending = skv_record_integer(record, "rows_pending");
	found->rows += skv_record_integer(record, "rows_purged");
	found->rekeys = lcons(psprintf(INT64_FORMAT, record->number), found->rekeys);
	return true;
}

static bool
gather_only_rekeys(void *arg, const SkvStoredRecord *record)
{
	return !skv_record_is(record, "rekey") || gather_rekeys(arg, record);
}

int64
skv_ledger_rows_purged(uint64 after, uint64 last)
{
	Unrecorded found = {.store_generation = (int64) last, .recorded = (int64) after};

	if (after < last && skv_ledger_exists())
		skv_ledger_scan(BackwardScanDirection, gather_only_rekeys, &found);
	return found.rows;
}

static void
add_erasure(const Unrecorded *found)
{
	StringInfoData json;
	ListCell *cell;

	initStringInfo(&json);
	appendStringInfo(&json,
					 ",\"generation\":" INT64_FORMAT ",\"destroyed\":{\"first\":" INT64_FORMAT
					 ",\"last\":" INT64_FORMAT "},\"rows_erased\":" INT64_FORMAT
					 ",\"rows_pending\":" INT64_FORMAT ",\"rekeys\":[",
					 found->store_generation, Max(found->recorded, 1), found->store_generation - 1,
					 found->rows, found->rows_pending);
	foreach (cell, found->rekeys)
		appendStringInfo(&json, "%s%s", foreach_current_index(cell) > 0 ? "," : "",
						 (const char *) lfirst(cell));
	appendStringInfoChar(&json, ']');
	skv_ledger_append("erasure", json.data);
}

/* The oldest generation of which this server is known to have a key; 0 if that is in doubt. */
static int64
oldest_generation(void)
{
	SkvKeyringStatus status;

	if (!skv_keyring_status(&status) || status.problem != NULL || status.degraded ||
		status.kept_by != NULL || status.store_generation > status.complete_generation)
		return 0;
	return (int64) status.store_generation;
}

void
skv_ledger_note_erasure(void)
{
	Unrecorded found = {0};

	if (RecoveryInProgress() || !skv_ledger_exists() || !skv_keyring_try_load())
		return;
	found.store_generation = oldest_generation();
	if (found.store_generation <= 1)
		return;

	skv_ledger_lock();
	skv_ledger_scan(BackwardScanDirection, gather_rekeys, &found);
	if (found.rekeys != NIL)
	{
		skv_fault_point("ledger-erasure");
		add_erasure(&found);
	}
	skv_ledger_unlock();
}
