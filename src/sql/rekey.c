/*
 * rekey.c
 *		securekv_rekey(), and the view of its progress.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "base/preload.h"
#include "maintain/progress.h"
#include "maintain/rekey.h"
#include "maintain/statement.h"

PG_FUNCTION_INFO_V1(securekv_rekey);
PG_FUNCTION_INFO_V1(securekv_running_rekeys);

static Datum
result_row(FunctionCallInfo fcinfo, const SkvRekeyResult *result)
{
	Datum values[] = {Int64GetDatum((int64) result->generation), Int64GetDatum(result->rows_erased),
					  Int64GetDatum(result->rows_pending), Int64GetDatum(result->keys_replaced)};
	bool nulls[lengthof(values)] = {0};
	TupleDesc row;

	if (get_call_result_type(fcinfo, NULL, &row) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "securekv_rekey() must be declared to return a row");
	return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(row), values, nulls));
}

/* Not strict: a null argument must not look like a rekey that had nothing to do. */
Datum
securekv_rekey(PG_FUNCTION_ARGS)
{
	SkvRekeyRequest request = {0};
	SkvRekeyResult result;

	skv_require_preload();
	if (PG_ARGISNULL(0) || PG_ARGISNULL(1))
		ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
						errmsg("arguments of securekv_rekey() cannot be null"),
						errhint("Leave an argument out to get its default.")));
	request.deadline = skv_deadline_after(PG_GETARG_INTERVAL_P(0));
	request.partial = PG_GETARG_BOOL(1);

	skv_statement_check("securekv_rekey()");
	result = skv_rekey(&request);
	skv_rekey_report(&request, &result);
	return result_row(fcinfo, &result);
}

Datum
securekv_running_rekeys(PG_FUNCTION_ARGS)
{
	const ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;
	ListCell *cell;

	skv_require_preload();
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, skv_progress_list())
	{
		const SkvProgress *report = lfirst(cell);
		Datum values[] = {Int32GetDatum(report->pid),			ObjectIdGetDatum(report->database),
						  TimestampTzGetDatum(report->started), CStringGetTextDatum(report->phase),
						  ObjectIdGetDatum(report->table),		Int64GetDatum(report->tables_total),
						  Int64GetDatum(report->tables_done),	Int64GetDatum(report->rows_purged),
						  Int64GetDatum(report->keys_replaced), Int64GetDatum(report->changes),
						  CStringGetTextDatum(report->blocker)};
		bool nulls[lengthof(values)] = {[4] = !OidIsValid(report->table),
										/* Another database's names may be in another encoding. */
										[10] = report->blocker[0] == '\0' ||
											   report->database != MyDatabaseId};

		tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
	}
	return (Datum) 0;
}
