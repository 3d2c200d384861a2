/*
 * checkpoint.c
 *		The SQL functions of checkpoints and proofs.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "audit/changes.h"
#include "audit/proof.h"
#include "audit/proof_check.h"
#include "audit/signer.h"
#include "base/preload.h"
#include "sql/primary_key.h"
#include "sql/privileges.h"
#include "table/access.h"

PG_FUNCTION_INFO_V1(securekv_checkpoint);
PG_FUNCTION_INFO_V1(securekv_check_checkpoint);
PG_FUNCTION_INFO_V1(securekv_prove);
PG_FUNCTION_INFO_V1(securekv_check_proof);

static Relation
open_our_table(Oid relid, LOCKMODE mode)
{
	Relation table = relation_open(relid, mode);

	if (!skv_is_our_table(table))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a securekv table", RelationGetRelationName(table))));
	if (table->rd_rel->relpersistence == RELPERSISTENCE_TEMP)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("temporary table \"%s\" cannot have a checkpoint",
							   RelationGetRelationName(table))));
	return table;
}

/* The table itself or, if it is partitioned, its leaves. */
static List *
stored_tables(Oid relid)
{
	List *leaves = NIL;
	ListCell *cell;

	if (get_rel_relkind(relid) != RELKIND_PARTITIONED_TABLE)
		return list_make1_oid(relid);
	foreach (cell, find_all_inheritors(relid, AccessShareLock, NULL))
		if (get_rel_relkind(lfirst_oid(cell)) != RELKIND_PARTITIONED_TABLE)
			leaves = lappend_oid(leaves, lfirst_oid(cell));
	return leaves;
}

/* Calls `visit` on each table, in memory that is freed after each. */
static void
visit_tables(List *tables, void (*visit)(const ReturnSetInfo *result, Oid relid),
			 FunctionCallInfo fcinfo)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv checkpoint", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	ListCell *cell;

	foreach (cell, tables)
	{
		visit((ReturnSetInfo *) fcinfo->resultinfo, lfirst_oid(cell));
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/* A signature cannot be rolled back, so it must not cover what can. */
static void
require_unchanged_here(Oid relid)
{
	Relation table = open_our_table(relid, AccessShareLock);

	if (CheckRelationLockedByMe(table, RowExclusiveLock, false) ||
		CheckRelationLockedByMe(table, ExclusiveLock, true))
		ereport(ERROR, (errcode(ERRCODE_ACTIVE_SQL_TRANSACTION),
						errmsg("cannot checkpoint \"%s\" in a transaction that may have changed it",
							   RelationGetRelationName(table)),
						errhint("Commit first.")));
	relation_close(table, NoLock);
}

static void
make_checkpoint(const ReturnSetInfo *result, Oid relid)
{
	Relation table = open_our_table(relid, ShareUpdateExclusiveLock);
	SkvCheckpoint *checkpoint = skv_checkpoint_make(table);
	Datum values[] = {
		Int64GetDatum(checkpoint->record.number), ObjectIdGetDatum(relid),
		Int64GetDatum(checkpoint->rows),
		PointerGetDatum(cstring_to_text_with_len((char *) checkpoint->root.bytes, SKV_HASH_SIZE))};
	bool isnull[lengthof(values)] = {false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
	skv_checkpoint_close(checkpoint);
	relation_close(table, ShareUpdateExclusiveLock);
}

Datum
securekv_checkpoint(PG_FUNCTION_ARGS)
{
	List *tables;
	ListCell *cell;

	skv_require_preload();
	PreventCommandDuringRecovery("securekv_checkpoint()");
	PreventCommandIfReadOnly("securekv_checkpoint()");
	skv_require_all_rows(PG_GETARG_OID(0));
	InitMaterializedSRF(fcinfo, 0);

	tables = stored_tables(PG_GETARG_OID(0));
	foreach (cell, tables)
		require_unchanged_here(lfirst_oid(cell));
	visit_tables(tables, make_checkpoint, fcinfo);
	return (Datum) 0;
}

typedef struct ChangeList
{
	const ReturnSetInfo *result;
	SkvCheckpoint *checkpoint;
} ChangeList;

static void
return_change(void *arg, const SkvRangeChange *change)
{
	const ChangeList *list = arg;
	Datum values[] = {Int64GetDatum(list->checkpoint->record.number),
					  ObjectIdGetDatum(RelationGetRelid(list->checkpoint->source.table)),
					  Int64GetDatum(change->block),
					  Int32GetDatum(change->rows_gone),
					  Int32GetDatum(change->rows_added),
					  CStringGetTextDatum(change->words)};
	bool isnull[lengthof(values)] = {[2] = change->block == InvalidBlockNumber};

	tuplestore_putvalues(list->result->setResult, list->result->setDesc, values, isnull);
	pfree(DatumGetPointer(values[5]));
}

static void
check_checkpoint(const ReturnSetInfo *result, Oid relid)
{
	Relation table = open_our_table(relid, AccessShareLock);
	ChangeList list = {result, skv_checkpoint_open(table, GetActiveSnapshot())};

	skv_find_changes(list.checkpoint, return_change, &list);
	skv_checkpoint_close(list.checkpoint);
	relation_close(table, NoLock);
}

Datum
securekv_check_checkpoint(PG_FUNCTION_ARGS)
{
	skv_require_preload();
	skv_require_all_rows(PG_GETARG_OID(0));
	InitMaterializedSRF(fcinfo, 0);
	visit_tables(stored_tables(PG_GETARG_OID(0)), check_checkpoint, fcinfo);
	return (Datum) 0;
}

/* An ordinary query finds the row, so row-level security applies.  False if there is none. */
static bool
find_row(Oid *relid, SkvKeyArguments *key, ItemPointer tid)
{
	Relation table = relation_open(*relid, AccessShareLock);
	bool partitioned = table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE;
	char *query = psprintf(
		"SELECT tableoid, ctid FROM %s%s%s", partitioned ? "" : "ONLY ",
		quote_qualified_identifier(get_namespace_name(RelationGetNamespace(table)),
								   RelationGetRelationName(table)),
		skv_primary_key_condition(table, key, "The row to prove is named by its primary key."));
	bool found;
	bool isnull;

	relation_close(table, NoLock);
	SPI_connect();
	if (SPI_execute_with_args(query, key->count, key->types, key->values, NULL, true, 1) < 0)
		elog(ERROR, "could not search table %u", *relid);
	found = SPI_processed > 0;
	if (found)
	{
		HeapTuple row = SPI_tuptable->vals[0];

		*relid = DatumGetObjectId(SPI_getbinval(row, SPI_tuptable->tupdesc, 1, &isnull));
		*tid =
			*(ItemPointer) DatumGetPointer(SPI_getbinval(row, SPI_tuptable->tupdesc, 2, &isnull));
	}
	SPI_finish();
	return found;
}

Datum
securekv_prove(PG_FUNCTION_ARGS)
{
	Oid relid = PG_GETARG_OID(0);
	SkvCheckpoint *checkpoint;
	SkvKeyArguments key;
	ItemPointerData tid;
	Relation table;
	char *proof;

	skv_require_preload();
	if (PG_ARGISNULL(0))
		ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("table cannot be null")));
	skv_require_select(relid);
	key.count = extract_variadic_args(fcinfo, 1, true, &key.values, &key.types, &key.nulls);
	if (!find_row(&relid, &key, &tid))
		ereport(ERROR, (errcode(ERRCODE_NO_DATA_FOUND),
						errmsg("table \"%s\" has no row with that key", get_rel_name(relid))));

	table = open_our_table(relid, AccessShareLock);
	checkpoint = skv_checkpoint_open(table, GetActiveSnapshot());
	proof = skv_prove(checkpoint, &tid);
	skv_checkpoint_close(checkpoint);
	relation_close(table, NoLock);
	return DirectFunctionCall1(jsonb_in, CStringGetDatum(proof));
}

Datum
securekv_check_proof(PG_FUNCTION_ARGS)
{
	uint8 public_key[SKV_PUBLIC_KEY_SIZE];
	const char *fault;

	skv_public_key_from_pem(text_to_cstring(PG_GETARG_TEXT_PP(1)), public_key);
	fault = skv_proof_fault(PG_GETARG_JSONB_P(0), public_key);
	if (fault != NULL)
		ereport(NOTICE, (errmsg("the proof does not hold"), errdetail_internal("%s", fault)));
	PG_RETURN_BOOL(fault == NULL);
}
