/*
 * standby_keys.c
 *		The SQL functions that the program securekv-standby calls.
 */
#include "postgres.h"

#include "fmgr.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "keyring/abandoned.h"
#include "keyring/admin.h"
#include "keyring/keyring.h"
#include "maintain/wakeup.h"

PG_FUNCTION_INFO_V1(securekv_request_key);
PG_FUNCTION_INFO_V1(securekv_send_key);
PG_FUNCTION_INFO_V1(securekv_receive_key);
PG_FUNCTION_INFO_V1(securekv_end_abandoned_keys);

/* Default privileges would else hand out the key at the update that adds these functions. */
static void
require_superuser(void)
{
	if (!superuser())
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
						errmsg("permission denied for the functions of securekv-standby"),
						errhint("Connect as a superuser.")));
}

Datum
securekv_request_key(PG_FUNCTION_ARGS)
{
	const char *request;

	require_superuser();
	request = skv_keyring_request();
	if (request == NULL)
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(cstring_to_text(request));
}

Datum
securekv_send_key(PG_FUNCTION_ARGS)
{
	require_superuser();
	PG_RETURN_TEXT_P(cstring_to_text(skv_keyring_send(text_to_cstring(PG_GETARG_TEXT_PP(0)))));
}

Datum
securekv_receive_key(PG_FUNCTION_ARGS)
{
	const char *store = text_to_cstring(PG_GETARG_TEXT_PP(1));

	require_superuser();
	store = skv_keyring_receive(text_to_cstring(PG_GETARG_TEXT_PP(0)), *store ? store : NULL);
	(void) skv_keyring_advance_store(0);
	skv_wakeup(SKV_WAKEUP_URGENT);
	PG_RETURN_TEXT_P(cstring_to_text(store));
}

Datum
securekv_end_abandoned_keys(PG_FUNCTION_ARGS)
{
	const ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	ListCell *cell;

	require_superuser();
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	foreach (cell, skv_abandoned_keys_destroy(Max(PG_GETARG_INT64(0), 0)))
		tuplestore_putvalues(result->setResult, result->setDesc,
							 &(Datum){CStringGetTextDatum(lfirst(cell))}, &(bool){false});
	return (Datum) 0;
}
