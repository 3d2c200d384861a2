/*
 * ledger.c
 *		The SQL functions of the ledger.
 */
#include "postgres.h"

#include "funcapi.h"
#include "utils/builtins.h"

#include "audit/chain.h"
#include "audit/record.h"
#include "audit/signer.h"
#include "base/preload.h"
#include "crypto/hash.h"
#include "crypto/offer.h"

PG_FUNCTION_INFO_V1(securekv_public_key);
PG_FUNCTION_INFO_V1(securekv_ledger_verify);
PG_FUNCTION_INFO_V1(securekv_ledger_rows);
PG_FUNCTION_INFO_V1(securekv_ledger_path);

Datum
securekv_public_key(PG_FUNCTION_ARGS)
{
	uint8 public_key[SKV_PUBLIC_KEY_SIZE];

	skv_require_preload();
	skv_signer_public_key(public_key);
	PG_RETURN_TEXT_P(cstring_to_text(skv_public_key_to_pem(public_key)));
}

static void
return_fault(void *arg, int64 number, const char *fault)
{
	const ReturnSetInfo *result = arg;
	Datum values[] = {Int64GetDatum(number), CStringGetTextDatum(fault)};
	bool isnull[] = {number == 0, false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
}

static const uint8 *
head_argument(bytea *head)
{
	if (VARSIZE_ANY_EXHDR(head) != SKV_HASH_SIZE)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("a head of the ledger has %d bytes", SKV_HASH_SIZE),
						errhint("Give a value of securekv_ledger.hash.")));
	return (const uint8 *) VARDATA_ANY(head);
}

Datum
securekv_ledger_verify(PG_FUNCTION_ARGS)
{
	SkvChainCheck check = {.report = return_fault, .arg = fcinfo->resultinfo};
	uint8 public_key[SKV_PUBLIC_KEY_SIZE];

	skv_require_preload();
	InitMaterializedSRF(fcinfo, 0);
	if (!PG_ARGISNULL(0))
		check.head = head_argument(PG_GETARG_BYTEA_PP(0));
	if (skv_crypto_offers(SKV_ED25519))
		check.public_key = public_key;
	if (!PG_ARGISNULL(1))
		skv_public_key_from_pem(text_to_cstring(PG_GETARG_TEXT_PP(1)), public_key);
	else if (check.public_key != NULL)
		skv_signer_public_key(public_key);
	skv_chain_check(&check);
	return (Datum) 0;
}

static Datum
bytes_datum(const uint8 *bytes, size_t len)
{
	return PointerGetDatum(cstring_to_text_with_len((const char *) bytes, (int) len));
}

static bool
return_record(void *arg, const SkvStoredRecord *record)
{
	const ReturnSetInfo *result = arg;
	Datum values[] = {Int64GetDatum(record->number),
					  bytes_datum(record->text.data, record->text.len),
					  bytes_datum(record->signature, SKV_SIGNATURE_SIZE)};
	bool isnull[] = {false, false, skv_record_is_unsigned(record)};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
	pfree(DatumGetPointer(values[1]));
	pfree(DatumGetPointer(values[2]));
	return true;
}

Datum
securekv_ledger_rows(PG_FUNCTION_ARGS)
{
	skv_ledger_require_reader();
	InitMaterializedSRF(fcinfo, 0);
	skv_ledger_scan(ForwardScanDirection, return_record, fcinfo->resultinfo);
	return (Datum) 0;
}

Datum
securekv_ledger_path(PG_FUNCTION_ARGS)
{
	int64 a = PG_GETARG_INT64(0);
	int64 b = PG_GETARG_INT64(1);
	List *path;
	ListCell *cell;

	skv_ledger_require_reader();
	InitMaterializedSRF(fcinfo, 0);
	path = skv_chain_path(Max(a, b), Min(a, b));
	foreach (cell, path)
		return_record(fcinfo->resultinfo, lfirst(cell));
	return (Datum) 0;
}
