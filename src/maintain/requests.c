/*
 * requests.c
 *		The rows of securekv_erasure_requests.
 *
 * They are ordinary heap tuples, so they commit with the DELETE or DROP that
 * made them, and survive restarts and failovers.  There are two kinds:
 *
 *	horizon		securekv_secure_delete() wants a rekey once the horizon is here
 *	generation	something was dropped under it, and dies when a later one is complete
 *
 * The second kind, a note, names the table that lost a file or a column, if that
 * table lives on.  It tells securekv.rekey_interval and securekv_tables that
 * something awaits erasure.  No row says anything of a key.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/procarray.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/version.h"
#include "keyring/table.h"
#include "maintain/requests.h"
#include "maintain/statement.h"
#include "maintain/wakeup.h"

#define REQUESTS_NAME "securekv_erasure_requests"
#define REQUEST_COLUMNS 3

typedef struct Request
{
	uint64 horizon;
	uint64 generation;
	Oid table;
	ItemPointerData tid;
	TransactionId inserter;
} Request;

Oid
skv_internal_table(const char *name)
{
	Oid schema = skv_extension_schema();
	Oid relid = OidIsValid(schema) ? get_relname_relid(name, schema) : InvalidOid;

	return get_rel_relkind(relid) == RELKIND_MATVIEW ? relid : InvalidOid;
}

bool
skv_requests_exist(void)
{
	return OidIsValid(skv_internal_table(REQUESTS_NAME));
}

static Relation
open_requests(LOCKMODE mode)
{
	Oid relid = skv_internal_table(REQUESTS_NAME);
	Relation rel = OidIsValid(relid) ? try_table_open(relid, mode) : NULL;

	if (rel == NULL || RelationGetNumberOfAttributes(rel) != REQUEST_COLUMNS ||
		TupleDescAttr(rel->rd_att, 0)->atttypid != INT8OID ||
		TupleDescAttr(rel->rd_att, 1)->atttypid != INT8OID ||
		TupleDescAttr(rel->rd_att, 2)->atttypid != OIDOID)
		ereport(ERROR,
				(errcode(ERRCODE_UNDEFINED_TABLE), errmsg("securekv erasure requests not found"),
				 errhint("If \"%s\" was renamed or moved, put it back in the extension's schema.",
						 REQUESTS_NAME)));
	return rel;
}

static void
insert_request(Relation rel, Request request)
{
	Datum values[] = {UInt64GetDatum(request.horizon), UInt64GetDatum(request.generation),
					  ObjectIdGetDatum(request.table)};
	bool nulls[lengthof(values)] = {0};

	heap_insert(rel, heap_form_tuple(RelationGetDescr(rel), values, nulls),
				GetCurrentCommandId(true), HEAP_INSERT_NO_LOGICAL, NULL);
}

static bool
next_request(TableScanDesc scan, Request *request)
{
	HeapTuple row = heap_getnext(scan, ForwardScanDirection);
	Datum values[REQUEST_COLUMNS];
	bool nulls[REQUEST_COLUMNS];

	CHECK_FOR_INTERRUPTS();
	if (row == NULL)
		return false;
	heap_deform_tuple(row, RelationGetDescr(scan->rs_rd), values, nulls);
	*request =
		(Request){DatumGetUInt64(values[0]), DatumGetUInt64(values[1]), DatumGetObjectId(values[2]),
				  row->t_self, HeapTupleHeaderGetXmin(row->t_data)};
	return true;
}

/* The horizon must pass the deleting subtransactions too, whose ids are later than ours. */
void
skv_request_rekey(void)
{
	static FullTransactionId last_asker;
	static FullTransactionId last_horizon;
	FullTransactionId asker = GetCurrentFullTransactionId();
	FullTransactionId horizon = ReadNextFullTransactionId();
	Relation rel;

	if (FullTransactionIdEquals(asker, last_asker) &&
		FullTransactionIdEquals(horizon, last_horizon))
		return;
	rel = open_requests(RowExclusiveLock);
	insert_request(rel, (Request){.horizon = U64FromFullTransactionId(horizon)});
	table_close(rel, NoLock);
	last_asker = asker;
	last_horizon = horizon;
	skv_wakeup(SKV_WAKEUP_URGENT);
}

/* The newest generation, or 0 if the extension is on its way out.  Needs no key. */
static uint64
newest_generation(void)
{
	SkvKeyringTable keyring;
	uint64 generation;

	if (!skv_requests_exist() || !OidIsValid(skv_internal_table(SKV_KEYRING_NAME)) ||
		!skv_keyring_table_find(&keyring))
		return 0;
	generation = skv_keyring_table_read(&keyring, PG_UINT64_MAX)->current;
	UnlockRelationOid(keyring.relid, AccessShareLock);
	return generation;
}

static bool
relation_exists(Oid relid)
{
	return SearchSysCacheExists1(RELOID, ObjectIdGetDatum(relid));
}

/*
 * What was dropped is still locked, so no rekey that has yet to wrap its files
 * can complete before this transaction ends.  Tables that are gone share one note.
 */
void
skv_requests_note_losses(const List *tables)
{
	uint64 generation = newest_generation();
	List *unnoted = NIL;
	TableScanDesc scan;
	Request request;
	ListCell *cell;
	Relation rel;

	if (generation == 0)
		return;
	foreach (cell, tables)
		unnoted =
			lappend_oid(unnoted, relation_exists(lfirst_oid(cell)) ? lfirst_oid(cell) : InvalidOid);
	list_sort(unnoted, list_oid_cmp);
	list_deduplicate_oid(unnoted);

	rel = open_requests(RowExclusiveLock);
	scan = table_beginscan_strat(rel, SnapshotSelf, 0, NULL, false, false);
	while (unnoted != NIL && next_request(scan, &request))
	{
		if (request.generation == generation)
			unnoted = list_delete_oid(unnoted, request.table);
	}
	table_endscan(scan);
	foreach (cell, unnoted)
		insert_request(rel, (Request){.generation = generation, .table = lfirst_oid(cell)});
	table_close(rel, RowExclusiveLock);
}

uint64
skv_requests_generation_to_erase(Oid relid)
{
	Relation rel = open_requests(AccessShareLock);
	TableScanDesc scan = table_beginscan_strat(rel, SnapshotSelf, 0, NULL, false, false);
	uint64 needed = 0;
	Request request;

	while (next_request(scan, &request))
	{
		if (request.table == relid)
			needed = Max(needed, request.generation + 1);
	}
	table_endscan(scan);
	table_close(rel, AccessShareLock);
	return needed;
}

static FullTransactionId
full_horizon(Relation rel)
{
	TransactionId horizon;
	FullTransactionId next;

	skv_statement_hide_snapshots(true);
	horizon = GetOldestNonRemovableTransactionId(rel);
	skv_statement_hide_snapshots(false);
	next = ReadNextFullTransactionId();
	return FullTransactionIdFromU64(U64FromFullTransactionId(next) -
									(uint32) (XidFromFullTransactionId(next) - horizon));
}

/* A table that was dropped has left a later note, which names no table. */
static bool
is_spent(const Request *note, const SkvKeyringStatus *keyring, FullTransactionId horizon)
{
	return note->generation < keyring->store_generation ||
		   (OidIsValid(note->table) &&
			TransactionIdPrecedes(note->inserter, XidFromFullTransactionId(horizon)) &&
			!relation_exists(note->table));
}

SkvRequests
skv_requests_review(const SkvKeyringStatus *keyring)
{
	Relation rel = open_requests(RowExclusiveLock);
	SkvRequests requests = {.horizon = full_horizon(rel)};
	SnapshotData dirty;
	TableScanDesc scan;
	Request request;

	/* Uncommitted rows count too: COMMIT PREPARED will wake no one. */
	InitDirtySnapshot(dirty);
	scan = table_beginscan_strat(rel, &dirty, 0, NULL, false, false);
	while (next_request(scan, &request))
	{
		if (TransactionIdIsValid(dirty.xmin) ||
			request.horizon > U64FromFullTransactionId(requests.horizon))
			requests.unripe |= request.horizon != 0;
		else if (request.horizon != 0)
			requests.ripe = true;
		else if (is_spent(&request, keyring, requests.horizon))
			simple_heap_delete(rel, &request.tid);
		requests.dropped |= request.generation >= keyring->complete_generation;
	}
	table_endscan(scan);
	table_close(rel, NoLock);
	return requests;
}

bool
skv_rekey_is_requested(void)
{
	Relation rel = open_requests(AccessShareLock);
	TableScanDesc scan = table_beginscan_strat(rel, GetActiveSnapshot(), 0, NULL, false, false);
	bool requested = false;
	Request request;

	while (!requested && next_request(scan, &request))
		requested = request.horizon != 0;
	table_endscan(scan);
	table_close(rel, AccessShareLock);
	return requested;
}

void
skv_requests_fulfil(FullTransactionId horizon)
{
	Relation rel = open_requests(RowExclusiveLock);
	TableScanDesc scan = table_beginscan_strat(rel, SnapshotSelf, 0, NULL, false, false);
	Request request;

	while (next_request(scan, &request))
	{
		if (request.horizon != 0 && request.horizon <= U64FromFullTransactionId(horizon))
			simple_heap_delete(rel, &request.tid);
	}
	table_endscan(scan);
	table_close(rel, NoLock);
}
