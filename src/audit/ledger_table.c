/*
 * ledger_table.c
 *		Storing and reading the ledger's records.
 *
 * They lie in a materialized view, which no publication, TRUNCATE or DELETE
 * reaches.  Rows are inserted frozen, so they need no commit, and always on the
 * last page, so the heap's order is theirs and no index is needed.  Nothing
 * scans them but this file: a synchronized scan could make VACUUM FULL begin in
 * the middle.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/xlog.h"
#include "catalog/pg_am.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "audit/ledger_table.h"

#define LEDGER_RELATION "securekv_ledger_records"
#define LEDGER_VIEW "securekv_ledger"

enum
{
	COLUMN_NUMBER,
	COLUMN_RECORD,
	COLUMN_SIGNATURE,
	COLUMNS
};

/* The extension's schema is that of its access method's handler. */
static Oid
find_relation(const char *name)
{
	HeapTuple method = SearchSysCache1(AMNAME, CStringGetDatum("securekv"));
	Oid handler;

	if (!HeapTupleIsValid(method))
		return InvalidOid;
	handler = ((Form_pg_am) GETSTRUCT(method))->amhandler;
	ReleaseSysCache(method);
	return get_relname_relid(name, get_func_namespace(handler));
}

bool
skv_ledger_exists(void)
{
	return OidIsValid(find_relation(LEDGER_RELATION));
}

static Oid
require_ledger(void)
{
	Oid ledger = find_relation(LEDGER_RELATION);

	if (!OidIsValid(ledger) || get_rel_relkind(ledger) != RELKIND_MATVIEW)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE), errmsg("the securekv ledger is missing"),
						errhint("If \"%s\" was renamed or moved, undo that.", LEDGER_RELATION)));
	return ledger;
}

void
skv_ledger_require_reader(void)
{
	Oid view = find_relation(LEDGER_VIEW);
	AclResult result =
		OidIsValid(view) ? pg_class_aclcheck(view, GetUserId(), ACL_SELECT) : ACLCHECK_NO_PRIV;

	if (result != ACLCHECK_OK)
		aclcheck_error(result, OBJECT_VIEW, LEDGER_VIEW);
}

static SkvBytes
copy_bytes(SkvBytes bytes)
{
	uint8 *copy = palloc(bytes.len + 1);

	memcpy(copy, bytes.data, bytes.len);
	copy[bytes.len] = '\0';
	return skv_bytes(copy, bytes.len);
}

static SkvBytes
bytes_of_column(Datum value, bool isnull)
{
	bytea *plain = isnull ? NULL : DatumGetByteaPP(value);

	return isnull ? skv_bytes("", 0) : skv_bytes(VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain));
}

static void
read_record(Relation ledger, HeapTuple tuple, SkvStoredRecord *record)
{
	Datum values[COLUMNS];
	bool isnull[COLUMNS];
	SkvBytes signature;

	for (int i = 0; i < COLUMNS; i++)
		values[i] = heap_getattr(tuple, i + 1, RelationGetDescr(ledger), &isnull[i]);
	memset(record, 0, sizeof(*record));
	record->number = isnull[COLUMN_NUMBER] ? 0 : DatumGetInt64(values[COLUMN_NUMBER]);
	record->text = copy_bytes(bytes_of_column(values[COLUMN_RECORD], isnull[COLUMN_RECORD]));
	signature = bytes_of_column(values[COLUMN_SIGNATURE], isnull[COLUMN_SIGNATURE]);
	if (signature.len == SKV_SIGNATURE_SIZE)
		memcpy(record->signature, signature.data, SKV_SIGNATURE_SIZE);
}

void
skv_ledger_scan(ScanDirection direction, SkvRecordVisitor visit, void *arg)
{
	Relation ledger = table_open(require_ledger(), AccessShareLock);
	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	TableScanDesc scan = table_beginscan_strat(ledger, snapshot, 0, NULL, true, false);
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv ledger", ALLOCSET_DEFAULT_SIZES);
	HeapTuple tuple;
	bool go_on = true;

	while (go_on && (tuple = heap_getnext(scan, direction)) != NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(context);
		SkvStoredRecord record;

		CHECK_FOR_INTERRUPTS();
		read_record(ledger, tuple, &record);
		MemoryContextSwitchTo(caller);
		go_on = visit(arg, &record);
		MemoryContextReset(context);
	}
	MemoryContextDelete(context);
	table_endscan(scan);
	UnregisterSnapshot(snapshot);
	table_close(ledger, AccessShareLock);
}

static bool
take_if_wanted(void *arg, const SkvStoredRecord *record)
{
	SkvStoredRecord *wanted = arg;

	if (wanted->number != 0 && wanted->number != record->number)
		return true;
	*wanted = *record;
	wanted->text = copy_bytes(record->text);
	return false;
}

bool
skv_ledger_fetch(int64 number, SkvStoredRecord *record)
{
	*record = (SkvStoredRecord){.number = number};
	skv_ledger_scan(BackwardScanDirection, take_if_wanted, record);
	return record->text.data != NULL;
}

/* Not a lock on the relation, which VACUUM or a reader could hold. */
void
skv_ledger_lock(void)
{
	LockDatabaseObject(RelationRelationId, require_ledger(), 1, ExclusiveLock);
}

void
skv_ledger_unlock(void)
{
	UnlockDatabaseObject(RelationRelationId, require_ledger(), 1, ExclusiveLock);
}

static Datum
bytea_of(SkvBytes bytes)
{
	bytea *value = palloc(VARHDRSZ + bytes.len);

	SET_VARSIZE(value, VARHDRSZ + bytes.len);
	memcpy(VARDATA(value), bytes.data, bytes.len);
	return PointerGetDatum(value);
}

void
skv_ledger_store(const SkvStoredRecord *record)
{
	Relation ledger = table_open(require_ledger(), RowExclusiveLock);
	Datum values[COLUMNS] = {Int64GetDatum(record->number), bytea_of(record->text),
							 bytea_of(skv_bytes(record->signature, SKV_SIGNATURE_SIZE))};
	bool isnull[COLUMNS] = {false};
	HeapTuple tuple = heap_form_tuple(RelationGetDescr(ledger), values, isnull);

	/* With neither a target block nor the free space map, heap tries the last page. */
	RelationSetTargetBlock(ledger, InvalidBlockNumber);
	PushActiveSnapshot(GetLatestSnapshot());
	heap_insert(ledger, tuple, FirstCommandId,
				HEAP_INSERT_FROZEN | HEAP_INSERT_NO_LOGICAL | HEAP_INSERT_SKIP_FSM, NULL);
	PopActiveSnapshot();
	XLogFlush(XactLastRecEnd);

	heap_freetuple(tuple);
	table_close(ledger, RowExclusiveLock);
}
