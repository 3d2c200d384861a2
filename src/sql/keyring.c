/*
 * keyring.c
 *		The SQL functions that make, show, move, lock and destroy the deletable key.
 *
 * Those that load or move it wake the worker, which sees to whatever a store
 * that was down, or a key that was locked, has left undone.
 */
#include "postgres.h"

#include "commands/extension.h"
#include "fmgr.h"
#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "keyring/admin.h"
#include "keyring/birth.h"
#include "keyring/images.h"
#include "keyring/keyring.h"
#include "keyring/stored.h"
#include "keyring/upkeep.h"
#include "maintain/wakeup.h"
#include "sql/passphrase.h"
#include "tree/edge.h"

PG_FUNCTION_INFO_V1(securekv_keyring_guard);
PG_FUNCTION_INFO_V1(securekv_keyring_create);
PG_FUNCTION_INFO_V1(securekv_key_status);
PG_FUNCTION_INFO_V1(securekv_set_key_store);
PG_FUNCTION_INFO_V1(securekv_lock);
PG_FUNCTION_INFO_V1(securekv_unlock);
PG_FUNCTION_INFO_V1(securekv_export_key);
PG_FUNCTION_INFO_V1(securekv_import_key);
PG_FUNCTION_INFO_V1(securekv_claim_key);
PG_FUNCTION_INFO_V1(securekv_list_stored_keys);
PG_FUNCTION_INFO_V1(securekv_destroy_key);

static char *
optional_text(FunctionCallInfo fcinfo, int number)
{
	return PG_ARGISNULL(number) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(number));
}

/* A strict function would do nothing for a NULL, and look as if it had succeeded. */
static char *
required_text(FunctionCallInfo fcinfo, int number, const char *name)
{
	if (PG_ARGISNULL(number))
		ereport(ERROR,
				(errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be null", name)));
	return optional_text(fcinfo, number);
}

Datum
securekv_keyring_guard(PG_FUNCTION_ARGS)
{
	if (!creating_extension)
		ereport(ERROR,
				(errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("cannot refresh the securekv keyring"),
				 errdetail("Without its rows no securekv table could be read.")));
	PG_RETURN_BOOL(false);
}

Datum
securekv_keyring_create(PG_FUNCTION_ARGS)
{
	skv_keyring_create();
	PG_RETURN_VOID();
}

static NullableDatum
text_or_null(const char *value)
{
	return (NullableDatum){value ? CStringGetTextDatum(value) : (Datum) 0, value == NULL};
}

static void
put_row(const ReturnSetInfo *result, const NullableDatum *columns, int count)
{
	Datum *values = palloc(count * sizeof(Datum));
	bool *nulls = palloc(count * sizeof(bool));

	for (int i = 0; i < count; i++)
	{
		values[i] = columns[i].value;
		nulls[i] = columns[i].isnull;
	}
	tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
}

static void
put_status(const ReturnSetInfo *result, const SkvKeyringStatus *status)
{
	const NullableDatum columns[] = {
		text_or_null(status->store),
		{BoolGetDatum(status->problem != NULL), false},
		{Int64GetDatum((int64) status->generation), false},
		{Int64GetDatum((int64) status->store_generation), status->store_generation == 0},
		{TimestampTzGetDatum(status->last_rekey), status->last_rekey == 0},
		{BoolGetDatum(status->degraded), false},
		text_or_null(status->kept_by),
		text_or_null(status->alarm ? psprintf("%s %s", status->alarm, status->remedy)
								   : status->problem),
	};

	put_row(result, columns, lengthof(columns));
}

Datum
securekv_key_status(PG_FUNCTION_ARGS)
{
	SkvKeyringStatus status;

	InitMaterializedSRF(fcinfo, 0);
	if (skv_keyring_status(&status))
		put_status((ReturnSetInfo *) fcinfo->resultinfo, &status);
	return (Datum) 0;
}

Datum
securekv_set_key_store(PG_FUNCTION_ARGS)
{
	SkvBytes passphrase = skv_passphrase_argument(fcinfo, 1, false);

	skv_keyring_set_store(required_text(fcinfo, 0, "store"), passphrase);
	skv_wakeup(SKV_WAKEUP_URGENT);
	PG_RETURN_VOID();
}

Datum
securekv_lock(PG_FUNCTION_ARGS)
{
	skv_keyring_lock();
	skv_images_recall_keys();
	skv_edges_forget();
	PG_RETURN_VOID();
}

Datum
securekv_unlock(PG_FUNCTION_ARGS)
{
	skv_keyring_unlock(skv_passphrase_argument(fcinfo, 0, false));
	skv_wakeup(SKV_WAKEUP_URGENT);
	PG_RETURN_VOID();
}

Datum
securekv_export_key(PG_FUNCTION_ARGS)
{
	char *exported = skv_keyring_export(skv_passphrase_argument(fcinfo, 0, true));

	ereport(NOTICE,
			(errmsg("an exported key postpones erasure until every copy of it is destroyed"),
			 errdetail("It opens all later generations, until the next rotation.")));
	PG_RETURN_TEXT_P(cstring_to_text(exported));
}

Datum
securekv_import_key(PG_FUNCTION_ARGS)
{
	SkvBytes passphrase = skv_passphrase_argument(fcinfo, 1, true);

	skv_keyring_import(required_text(fcinfo, 0, "key"), passphrase, optional_text(fcinfo, 2));

	/* An old export must not leave the store opening what rekeys have since erased. */
	(void) skv_keyring_advance_store(0);
	skv_wakeup(SKV_WAKEUP_URGENT);
	PG_RETURN_VOID();
}

Datum
securekv_claim_key(PG_FUNCTION_ARGS)
{
	skv_keyring_claim(skv_passphrase_argument(fcinfo, 0, false));
	(void) skv_keyring_advance_store(0);
	skv_wakeup(SKV_WAKEUP_URGENT);
	PG_RETURN_VOID();
}

static void
put_stored_key(const ReturnSetInfo *result, const SkvStoredKey *key)
{
	static const char *const states[] = {
		[SKV_KEY_IN_USE] = "in use",		[SKV_KEY_SUPERSEDED] = "superseded",
		[SKV_KEY_DROPPED] = "dropped",		[SKV_KEY_FOREIGN] = "foreign",
		[SKV_KEY_ORPHANED] = "orphaned",	[SKV_KEY_OTHER_HISTORY] = "other history",
		[SKV_KEY_UNREADABLE] = "unreadable"};
	const NullableDatum columns[] = {
		text_or_null(key->name),
		{ObjectIdGetDatum(key->database), false},
		{Int64GetDatum((int64) key->generation), key->generation == 0},
		text_or_null(key->store),
		text_or_null(states[key->state]),
		{TimestampTzGetDatum(key->dies_at), key->dies_at == 0},
		text_or_null(key->of_primary	  ? "the primary's"
					 : key->opens_dropped ? "opens a dropped relative until a rekey"
					 : key->rotation_owed ? "moved; needs a rotation"
										  : NULL),
	};

	put_row(result, columns, lengthof(columns));
}

Datum
securekv_list_stored_keys(PG_FUNCTION_ARGS)
{
	List *keys;
	char *failure = skv_stored_keys(&keys);
	ListCell *cell;

	if (failure != NULL)
		ereport(WARNING, (errmsg("the list of securekv keys is not complete"),
						  errdetail_internal("%s", failure)));
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, keys)
		put_stored_key((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell));
	return (Datum) 0;
}

/* Naming a key that has just gone with another of its shares is no error. */
Datum
securekv_destroy_key(PG_FUNCTION_ARGS)
{
	const char *name = required_text(fcinfo, 0, "name");
	bool found = skv_stored_key_destroy(name, !PG_ARGISNULL(1) && PG_GETARG_BOOL(1));

	if (!found)
		ereport(WARNING, (errmsg("this server knows of no securekv key %s", name)));
	skv_wakeup(SKV_WAKEUP_URGENT);
	PG_RETURN_BOOL(found);
}
