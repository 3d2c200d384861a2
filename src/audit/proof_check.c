/*
 * proof_check.c
 *		Checking a row's proof.  All of it is untrusted until its record's signature is found right.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "utils/builtins.h"

#include "audit/json.h"
#include "audit/proof.h"
#include "audit/proof_check.h"
#include "audit/record.h"

#define PROOF_MEMBERS 6

static JsonbValue *
member(JsonbContainer *object, const char *name)
{
	if (object == NULL || !JsonContainerIsObject(object))
		return NULL;
	return getKeyJsonValueFromContainer(object, name, (int) strlen(name), NULL);
}

static JsonbContainer *
container_of(const JsonbValue *value)
{
	return value != NULL && value->type == jbvBinary ? value->val.binary.data : NULL;
}

static char *
string_of(const JsonbValue *value)
{
	if (value == NULL || value->type != jbvString)
		return NULL;
	return pnstrdup(value->val.string.val, value->val.string.len);
}

static bool
bytes_of(const JsonbValue *value, uint8 *out, size_t len)
{
	const char *digits = string_of(value);

	return digits != NULL && strlen(digits) == 2 * len && skv_parse_hex(digits, out, len);
}

List *
skv_checkpoint_columns(const char *record)
{
	Jsonb *parsed = DatumGetJsonbP(DirectFunctionCall1(jsonb_in, CStringGetDatum(record)));
	JsonbContainer *columns = container_of(member(&parsed->root, "columns"));
	List *names = NIL;

	for (uint32 i = 0; columns != NULL && i < JsonContainerSize(columns); i++)
		names = lappend(names, string_of(getIthJsonbValueFromContainer(columns, i)));
	return names;
}

static bool
digest_row(JsonbContainer *row, List *names, SkvDigest *digest)
{
	char **values = palloc(list_length(names) * sizeof(char *));
	ListCell *cell;

	if (row == NULL || !JsonContainerIsObject(row) ||
		(int) JsonContainerSize(row) != list_length(names))
		return false;
	foreach (cell, names)
	{
		const JsonbValue *value = member(row, lfirst(cell));

		if (value == NULL || (value->type != jbvString && value->type != jbvNull))
			return false;
		values[foreach_current_index(cell)] = string_of(value);
	}
	*digest =
		skv_digest_of_values(skv_hash_create(CurrentMemoryContext), values, list_length(names));
	return true;
}

static bool
follow_path(JsonbContainer *path, SkvDigest *node)
{
	if (path == NULL || !JsonContainerIsArray(path))
		return false;
	for (uint32 i = 0; i < JsonContainerSize(path); i++)
	{
		JsonbContainer *step = container_of(getIthJsonbValueFromContainer(path, i));
		SkvDigest sibling;

		if (step == NULL || JsonContainerSize(step) != 1)
			return false;
		if (bytes_of(member(step, "left"), sibling.bytes, SKV_HASH_SIZE))
			*node = skv_merkle_parent(&sibling, node);
		else if (bytes_of(member(step, "right"), sibling.bytes, SKV_HASH_SIZE))
			*node = skv_merkle_parent(node, &sibling);
		else
			return false;
	}
	return true;
}

static bool
has_known_form(JsonbContainer *proof)
{
	const JsonbValue *format = member(proof, "format");

	return format != NULL && format->type == jbvNumeric &&
		   JsonContainerSize(proof) == PROOF_MEMBERS &&
		   DatumGetBool(DirectFunctionCall2(numeric_eq, NumericGetDatum(format->val.numeric),
											NumericGetDatum(int64_to_numeric(SKV_PROOF_FORMAT))));
}

const char *
skv_proof_fault(Jsonb *proof, const uint8 public_key[SKV_PUBLIC_KEY_SIZE])
{
	JsonbContainer *members = &proof->root;
	const char *text = string_of(member(members, "record"));
	SkvStoredRecord record;
	SkvDigest root;
	SkvDigest node;
	SkvKey salt;

	if (!has_known_form(members) || text == NULL ||
		!bytes_of(member(members, "signature"), record.signature, SKV_SIGNATURE_SIZE) ||
		!bytes_of(member(members, "salt"), salt.bytes, SKV_KEY_SIZE))
		return "It is not in the form that securekv_prove() gives.";

	record.text.data = (const uint8 *) pg_server_to_any(text, (int) strlen(text), PG_UTF8);
	record.text.len = strlen((const char *) record.text.data);
	if (!skv_sign_verify(public_key, record.text, record.signature))
		return "Its record was not signed by this key.";
	if (!skv_record_is(&record, "checkpoint") ||
		!skv_record_bytes(&record, "root", root.bytes, SKV_HASH_SIZE))
		return "Its record is not that of a checkpoint.";

	if (!digest_row(container_of(member(members, "row")), skv_checkpoint_columns(text), &node))
		return "Its row does not have the checkpoint's columns.";
	node = skv_merkle_leaf(&salt, &node);
	if (!follow_path(container_of(member(members, "path")), &node) ||
		!skv_digests_equal(&node, &root))
		return "Its row, salt and path do not lead to the signed root.";
	return NULL;
}
