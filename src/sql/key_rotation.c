/*
 * key_rotation.c
 *		The SQL functions that change a secret in the course of a rekey.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "utils/timestamp.h"

#include "base/preload.h"
#include "keyring/admin.h"
#include "maintain/rekey.h"
#include "maintain/statement.h"
#include "sql/passphrase.h"

PG_FUNCTION_INFO_V1(securekv_rotate_key);
PG_FUNCTION_INFO_V1(securekv_change_passphrase);

/* A strict function would do nothing for a NULL, and look as if it had succeeded. */
static Datum
required(FunctionCallInfo fcinfo, int number, const char *name)
{
	if (PG_ARGISNULL(number))
		ereport(ERROR,
				(errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be null", name),
				 errhint("Leave the argument out to get its default.")));
	return PG_GETARG_DATUM(number);
}

static SkvRekeyResult
rekey(const char *function, Datum wait, bool rotate)
{
	SkvRekeyRequest request = {.deadline = skv_deadline_after(DatumGetIntervalP(wait)),
							   .rotate = rotate};
	SkvRekeyResult result;

	skv_require_preload();
	skv_statement_check(function);
	result = skv_rekey(&request);
	skv_rekey_report(&request, &result);
	return result;
}

Datum
securekv_rotate_key(PG_FUNCTION_ARGS)
{
	SkvRekeyResult result = rekey("securekv_rotate_key()", required(fcinfo, 0, "wait"), true);
	Datum values[] = {Int64GetDatum((int64) result.generation),
					  Int64GetDatum(result.keys_replaced)};
	bool nulls[lengthof(values)] = {false};
	TupleDesc columns;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(columns), values, nulls));
}

/* The rekey comes first, so that the new passphrase never seals the key that it destroys. */
Datum
securekv_change_passphrase(PG_FUNCTION_ARGS)
{
	SkvBytes passphrase = skv_passphrase_argument(fcinfo, 0, true);

	skv_keyring_require_passphrase_store();
	if (DatumGetBool(required(fcinfo, 1, "rekey")))
		(void) rekey("securekv_change_passphrase()", required(fcinfo, 2, "wait"), false);
	skv_keyring_set_store(NULL, passphrase);
	PG_RETURN_VOID();
}
