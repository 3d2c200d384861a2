/*
 * requests.c
 *		The rows of securekv_erasure_requests.
 *
 * They are ordinary heap tuples, so they commit with the DELETE or DROP that
 * made them, and survive restarts and failovers.  Each has one field that is not 0:
 *
 *	horizon		securekv_secure_delete() wants a rekey once the horizon is here
 *	generation	something was dropped under it, and dies when a later one is complete
 *
 * The second kind only tells securekv.rekey_interval that there is work.  No row
 * says which table or key was concerned.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/procarray.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "cascade/keyring_table.h"
#include "maintain/requests.h"
#include "maintain/statement.h"
#include "maintain/wakeup.h"

#define REQUESTS_NAME "securekv_erasure_requests"

typedef struct Request
{
	uint64 horizon;
	uint64 generation;
	ItemPointerData tid;
} Request;

static object_access_hook_type next_access_hook = NULL;

/* One of the extension's materialized views; InvalidOid if it has been dropped. */
static Oid
find_internal_table(const char *name)
{
	Oid schema = skv_extension_schema();
	Oid relid = OidIsValid(schema) ? get_relname_relid(name, schema) : InvalidOid;

	return get_rel_relkind(relid) == RELKIND_MATVIEW ? relid : InvalidOid;
}

bool
skv_requests_exist(void)
{
	return OidIsValid(find_internal_table(REQUESTS_NAME));
}

static Relation
open_requests(void)
{
	Oid relid = find_internal_table(REQUESTS_NAME);
	Relation rel = OidIsValid(relid) ? try_table_open(relid, RowExclusiveLock) : NULL;

	if (rel == NULL || RelationGetNumberOfAttributes(rel) != 2 ||
		TupleDescAttr(rel->rd_att, 0)->atttypid != INT8OID ||
		TupleDescAttr(rel->rd_att, 1)->atttypid != INT8OID)
		ereport(ERROR,
				(errcode(ERRCODE_UNDEFINED_TABLE), errmsg("securekv erasure requests not found"),
				 errhint("If \"%s\" was renamed or moved, put it back in the extension's schema.",
						 REQUESTS_NAME)));
	return rel;
}

static void
insert_request(Relation rel, uint64 horizon, uint64 generation)
{
	Datum values[] = {UInt64GetDatum(horizon), UInt64GetDatum(generation)};
	bool nulls[lengthof(values)] = {0};

	heap_insert(rel, heap_form_tuple(RelationGetDescr(rel), values, nulls),
				GetCurrentCommandId(true), HEAP_INSERT_NO_LOGICAL, NULL);
}

static bool
next_request(TableScanDesc scan, Request *request)
{
	HeapTuple row = heap_getnext(scan, ForwardScanDirection);
	Datum values[2];
	bool nulls[2];

	CHECK_FOR_INTERRUPTS();
	if (row == NULL)
		return false;
	heap_deform_tuple(row, RelationGetDescr(scan->rs_rd), values, nulls);
	*request = (Request){DatumGetUInt64(values[0]), DatumGetUInt64(values[1]), row->t_self};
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
	rel = open_requests();
	insert_request(rel, U64FromFullTransactionId(horizon), 0);
	table_close(rel, NoLock);
	last_asker = asker;
	last_horizon = horizon;
	skv_wakeup(SKV_WAKEUP_URGENT);
}

/*
 * The table is locked, so no rekey that has yet to wrap its files can complete
 * before this transaction ends.  Needs no key.
 */
static void
note_drop(void)
{
	SkvKeyringTable keyring;
	uint64 generation;
	bool noted = false;
	TableScanDesc scan;
	Request request;
	Relation rel;

	if (!skv_requests_exist() || !OidIsValid(find_internal_table(SKV_KEYRING_NAME)) ||
		!skv_keyring_table_find(&keyring))
		return;
	generation = skv_keyring_table_read(&keyring, PG_UINT64_MAX)->current;
	UnlockRelationOid(keyring.relid, AccessShareLock);
	if (generation == 0)
		return;

	rel = open_requests();
	scan = table_beginscan_strat(rel, SnapshotSelf, 0, NULL, false, false);
	while (!noted && next_request(scan, &request))
		noted = request.generation == generation;
	table_endscan(scan);
	if (!noted)
		insert_request(rel, 0, generation);
	table_close(rel, RowExclusiveLock);
}

static bool
is_lasting_table_of_ours(Oid relid)
{
	HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	Form_pg_class form;
	bool ours;

	if (!HeapTupleIsValid(row))
		return false;
	form = (Form_pg_class) GETSTRUCT(row);
	ours = (form->relkind == RELKIND_RELATION || form->relkind == RELKIND_MATVIEW) &&
		   form->relpersistence != RELPERSISTENCE_TEMP && form->relam != HEAP_TABLE_AM_OID &&
		   form->relam == get_am_oid("securekv", true);
	ReleaseSysCache(row);
	return ours;
}

/* A rewrite shows here as the drop of the table that was left with the old files. */
static void
on_object_access(ObjectAccessType access, Oid class, Oid object, int column, void *arg)
{
	if (next_access_hook != NULL)
		next_access_hook(access, class, object, column, arg);
	if (class != RelationRelationId || IsBinaryUpgrade ||
		(access != OAT_DROP && access != OAT_TRUNCATE && access != OAT_POST_ALTER) ||
		!is_lasting_table_of_ours(object))
		return;

	/* An altered table may have gained retention. */
	skv_wakeup(SKV_WAKEUP_WRITTEN);
	if (access != OAT_POST_ALTER)
		note_drop();
}

void
skv_requests_init(void)
{
	next_access_hook = object_access_hook;
	object_access_hook = on_object_access;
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

SkvRequests
skv_requests_review(uint64 complete_generation)
{
	Relation rel = open_requests();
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
		else if (request.generation < complete_generation)
			simple_heap_delete(rel, &request.tid);
		requests.dropped |= request.generation >= complete_generation;
	}
	table_endscan(scan);
	table_close(rel, NoLock);
	return requests;
}

void
skv_requests_fulfil(FullTransactionId horizon)
{
	Relation rel = open_requests();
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
