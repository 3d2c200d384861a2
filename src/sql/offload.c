/*
 * offload.c
 *		securekv_offload(), securekv_recall(), their progress, and securekv_delete_objects().
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/builtins.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/preload.h"
#include "maintain/objects.h"
#include "maintain/offloading.h"
#include "maintain/rekey.h"
#include "maintain/statement.h"
#include "remote/activity.h"
#include "s3/stores.h"
#include "sql/own_tables.h"

PG_FUNCTION_INFO_V1(securekv_offload);
PG_FUNCTION_INFO_V1(securekv_recall);
PG_FUNCTION_INFO_V1(securekv_running_offloads);
PG_FUNCTION_INFO_V1(securekv_delete_objects);

static const char *const phase_words[] = {[SKV_MOVE_PURGING] = "purging",
										  [SKV_MOVE_OFFLOADING] = "offloading",
										  [SKV_MOVE_RECALLING] = "recalling",
										  [SKV_MOVE_MERGING] = "merging"};

static const char *const state_words[] = {[SKV_OBJECT_DELETED] = "deleted",
										  [SKV_OBJECT_IN_USE] = "in use",
										  [SKV_OBJECT_AWAITS_REKEY] = "awaits a rekey",
										  [SKV_OBJECT_AWAITS_STANDBY] = "awaits a standby",
										  [SKV_OBJECT_SHARED] = "shared with a clone",
										  [SKV_OBJECT_FOREIGN] = "of another writer"};

static void
check_writable(const char *function)
{
	skv_require_preload();
	PreventCommandDuringRecovery(function);
	PreventCommandIfReadOnly(function);
}

static int64
offload_table(Relation table, void *store)
{
	SkvOffloadResult result;

	if (table->rd_rel->relpersistence == RELPERSISTENCE_TEMP)
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("cannot offload temporary table \"%s\"", RelationGetRelationName(table)),
				 errhint("Its objects would outlive it. Use an unlogged table.")));
	result = skv_move_table(table, store);
	if (result.undecided > 0)
		ereport(NOTICE, (errmsg("%lld rows of \"%s\" stay local, as open transactions wrote them",
								(long long) result.undecided, RelationGetRelationName(table)),
						 errhint("Call securekv_offload() again once those have ended.")));
	return result.moved;
}

Datum
securekv_offload(PG_FUNCTION_ARGS)
{
	char *store = text_to_cstring(PG_GETARG_TEXT_PP(1));

	check_writable("securekv_offload()");
	skv_s3_require_store(store);
	PG_RETURN_INT64(skv_on_own_tables(PG_GETARG_OID(0), offload_table, store));
}

static int64
recall_table(Relation table, void *unused)
{
	SkvTableOptions options;

	skv_table_options(table, &options);
	if (skv_offloads_by_age(&options))
		ereport(NOTICE,
				(errmsg("the worker will offload \"%s\" again", RelationGetRelationName(table)),
				 errhint("To keep its rows local, reset its option offload_after.")));
	return skv_move_table(table, NULL).moved;
}

Datum
securekv_recall(PG_FUNCTION_ARGS)
{
	check_writable("securekv_recall()");
	PG_RETURN_INT64(skv_on_own_tables(PG_GETARG_OID(0), recall_table, NULL));
}

Datum
securekv_running_offloads(PG_FUNCTION_ARGS)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	ListCell *cell;

	skv_require_preload();
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, skv_move_list())
	{
		const SkvMoveReport *move = lfirst(cell);
		Datum values[] = {Int32GetDatum(move->pid),
						  ObjectIdGetDatum(move->database),
						  ObjectIdGetDatum(move->table),
						  TimestampTzGetDatum(move->started),
						  CStringGetTextDatum(phase_words[move->phase]),
						  Int64GetDatum(move->rows_total),
						  Int64GetDatum(move->rows_done),
						  Int64GetDatum(move->bytes_moved)};
		bool nulls[lengthof(values)] = {[5] = move->rows_total <= 0};

		tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	}
	return (Datum) 0;
}

Datum
securekv_delete_objects(PG_FUNCTION_ARGS)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	char *store = text_to_cstring(PG_GETARG_TEXT_PP(0));
	char *former = text_to_cstring(PG_GETARG_TEXT_PP(1));
	TimestampTz deadline = skv_deadline_after(PG_GETARG_INTERVAL_P(2));
	int64 waiting = 0;
	ListCell *cell;

	skv_require_preload();
	skv_statement_check("securekv_delete_objects()");
	skv_s3_require_store(store);
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, skv_delete_objects(store, former[0] != '\0' ? former : NULL, deadline))
	{
		const SkvObjectTally *tally = lfirst(cell);
		Datum values[] = {CStringGetTextDatum(tally->writer.text), BoolGetDatum(tally->own),
						  CStringGetTextDatum(state_words[tally->state]),
						  Int64GetDatum(tally->objects), Int64GetDatum(tally->bytes)};
		bool nulls[lengthof(values)] = {0};

		tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
		waiting += tally->state == SKV_OBJECT_AWAITS_REKEY ? tally->objects : 0;
	}
	if (waiting > 0)
		ereport(NOTICE, (errmsg("%lld unused objects are kept, as a backup may need them",
								(long long) waiting),
						 errhint("Call this again once a later securekv_rekey() has destroyed the "
								 "present key.")));
	return (Datum) 0;
}
