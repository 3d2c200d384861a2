/*
 * record.c
 *		The ledger's records: lines of JSON, each signed and chained by its very bytes.
 *
 * Record n points to n - 1, and to every number got from that by clearing its
 * lowest bits.  So the last record has all that the next one needs, and any
 * earlier record is a logarithmic number of steps away.
 *
 * We write no white space, and a quote within a string is escaped, so a member
 * is found by searching for its quoted name.  That never fails on an edited
 * record, as a parser would: damage to the ledger must not stop an erasure.
 */
#include "postgres.h"

#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "pgtime.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "audit/json.h"
#include "audit/record.h"
#include "audit/signer.h"
#include "compat.h"
#include "crypto/offer.h"

#define RECORD_FORMAT 1

static const char *
find_member(const SkvStoredRecord *record, const char *name)
{
	char quoted[NAMEDATALEN];
	int len = snprintf(quoted, sizeof(quoted), "\"%s\":", name);
	const char *start = (const char *) record->text.data;

	for (const char *at = start; (at = strstr(at, quoted)) != NULL; at++)
		if (at > start && (at[-1] == ',' || at[-1] == '{'))
			return at + len;
	return NULL;
}

bool
skv_record_is(const SkvStoredRecord *record, const char *kind)
{
	const char *value = find_member(record, "kind");
	size_t len = strlen(kind);

	return value != NULL && value[0] == '"' && strncmp(value + 1, kind, len) == 0 &&
		   value[1 + len] == '"';
}

int64
skv_record_integer(const SkvStoredRecord *record, const char *name)
{
	const char *value = find_member(record, name);

	return value != NULL ? strtoi64(value, NULL, 10) : 0;
}

bool
skv_record_bytes(const SkvStoredRecord *record, const char *name, uint8 *out, size_t len)
{
	const char *value = find_member(record, name);

	return value != NULL && value[0] == '"' && skv_parse_hex(value + 1, out, len);
}

bool
skv_record_is_unsigned(const SkvStoredRecord *record)
{
	static const uint8 none[SKV_SIGNATURE_SIZE];

	return memcmp(record->signature, none, sizeof(none)) == 0 &&
		   find_member(record, "unsigned") != NULL;
}

bool
skv_record_pointer(const SkvStoredRecord *record, int64 number, uint8 hash[SKV_HASH_SIZE])
{
	char name[MAXINT8LEN + 1];

	pg_lltoa(number, name);
	return skv_record_bytes(record, name, hash, SKV_HASH_SIZE);
}

static void
add_pointers(StringInfo json, const SkvStoredRecord *last)
{
	appendStringInfoString(json, ",\"previous\":{");
	for (int64 to = last->number; to > 0; to = skv_next_pointer(to))
	{
		uint8 hash[SKV_HASH_SIZE] = {0};

		if (to == last->number)
			skv_hash(last->text, hash);
		else
			(void) skv_record_pointer(last, to, hash);
		appendStringInfo(json, "%s\"" INT64_FORMAT "\":", to == last->number ? "" : ",", to);
		skv_json_add_hex(json, skv_bytes(hash, sizeof(hash)));
	}
	appendStringInfoChar(json, '}');
}

static void
add_circumstances(StringInfo json)
{
	pg_time_t now = timestamptz_to_time_t(GetCurrentTimestamp());
	char time[64];

	pg_strftime(time, sizeof(time), "%Y-%m-%dT%H:%M:%SZ", pg_gmtime(&now));
	appendStringInfo(json, ",\"time\":\"%s\",\"database\":", time);
	skv_json_add_text(json, get_database_name(MyDatabaseId));
	appendStringInfoString(json, ",\"role\":");
	skv_json_add_text(json, GetUserNameFromId(GetOuterUserId(), true));
	appendStringInfoString(json, ",\"login\":");
	skv_json_add_text(json, skv_in_background_worker()
								? NULL
								: GetUserNameFromId(GetAuthenticatedUserId(), true));
}

int64
skv_ledger_append(const char *kind, const char *members)
{
	SkvStoredRecord last;
	SkvStoredRecord next = {0};
	bool can_sign = skv_crypto_offers(SKV_ED25519);
	StringInfoData json;

	skv_ledger_lock();
	(void) skv_ledger_fetch(0, &last);
	next.number = last.number + 1;

	initStringInfo(&json);
	appendStringInfo(&json, "{\"format\":%d,\"number\":" INT64_FORMAT ",\"kind\":\"%s\"",
					 RECORD_FORMAT, next.number, kind);
	if (!can_sign)
		appendStringInfoString(&json, ",\"unsigned\":true");
	add_circumstances(&json);
	appendStringInfoString(&json, members);
	add_pointers(&json, &last);
	appendStringInfoChar(&json, '}');

	next.text = skv_bytes(json.data, json.len);
	if (can_sign)
		skv_signer_sign(next.text, next.signature);
	skv_ledger_store(&next);
	skv_ledger_unlock();

	/* To securekv-rekey a warning means that erasure is held up, and it is not. */
	if (!can_sign)
		ereport(skv_in_background_worker() ? LOG : NOTICE,
				(errmsg("the %s receipt, record %lld of the ledger, is unsigned", kind,
						(long long) next.number),
				 errdetail("This server's OpenSSL does not offer Ed25519.")));
	return next.number;
}
