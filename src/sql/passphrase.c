/*
 * passphrase.c
 *		Takes passphrases from SQL, and keeps them out of the server log.
 *
 * The server logs a statement before any of our code sees it, and when it fails
 * to parse.  So the hook on log messages goes by the text: whatever names a
 * function that takes a passphrase is withheld.  Once such a function has run,
 * the rest of its statement is treated alike, whatever its text.
 */
#include "postgres.h"

#include "access/xact.h"
#include "common/unicode_norm.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "tcop/tcopprot.h"

#include "crypto/secret.h"
#include "sql/passphrase.h"

#define MAX_PASSPHRASE 4096
#define WITHHELD "securekv withheld a message that may hold a passphrase"

static emit_log_hook_type next_log_hook;

/* When the last statement that handled a passphrase began. */
static TimestampTz sensitive_statement;

static bool
names_sensitive_function(const char *text)
{
	static const char *const names[] = {"securekv_unlock",	   "securekv_set_key_store",
										"securekv_export_key", "securekv_import_key",
										"securekv_claim_key",  "securekv_change_passphrase"};

	for (; text != NULL && (text = strpbrk(text, "sS")) != NULL; text++)
	{
		if (pg_strncasecmp(text, "securekv_", strlen("securekv_")) != 0)
			continue;
		for (size_t i = 0; i < lengthof(names); i++)
		{
			if (pg_strncasecmp(text, names[i], strlen(names[i])) == 0)
				return true;
		}
	}
	return false;
}

/* Messages that echo a statement ask for it not to be added again. */
static bool
echoes_input(const ErrorData *report)
{
	return report->hide_stmt || report->sqlerrcode == ERRCODE_SYNTAX_ERROR ||
		   (report->cursorpos > 0 &&
			ERRCODE_TO_CATEGORY(report->sqlerrcode) == ERRCODE_DATA_EXCEPTION) ||
		   report->sqlerrcode == ERRCODE_UNDEFINED_COLUMN ||
		   report->sqlerrcode == ERRCODE_CHARACTER_NOT_IN_REPERTOIRE ||
		   report->sqlerrcode == ERRCODE_UNTRANSLATABLE_CHARACTER;
}

static bool
is_sensitive(const ErrorData *report)
{
	return names_sensitive_function(debug_query_string) ||
		   names_sensitive_function(report->context) ||
		   names_sensitive_function(report->internalquery) ||
		   (sensitive_statement != 0 &&
			sensitive_statement == GetCurrentStatementStartTimestamp()) ||
		   (report->hide_stmt && (names_sensitive_function(report->message) ||
								  names_sensitive_function(report->detail)));
}

/* The report is freed field by field, so what replaces one is allocated, in the error context. */
static void
withhold(ErrorData *report)
{
	/* These two tell of other sessions' statements: after a deadlock, and after a crash. */
	if (names_sensitive_function(report->detail_log))
		report->detail_log = pstrdup(WITHHELD);
	if (!IsUnderPostmaster && names_sensitive_function(report->detail))
		report->detail = pstrdup(WITHHELD);
	if (!is_sensitive(report))
		return;

	if (echoes_input(report))
	{
		report->message = pstrdup(report->hide_stmt ? WITHHELD : "invalid statement; " WITHHELD);
		report->detail = NULL;
	}
	report->internalquery = NULL;
	report->hide_ctx = true;
	report->hide_stmt = true;
}

static void
on_log_message(ErrorData *report)
{
	withhold(report);
	if (next_log_hook)
		next_log_hook(report);
}

void
skv_passphrase_init(void)
{
	next_log_hook = emit_log_hook;
	emit_log_hook = on_log_message;
}

static void *
secret_copy(const void *data, size_t len)
{
	return memcpy(skv_secret_alloc(CurrentMemoryContext, len + 1), data, len);
}

static char *
to_utf8(char *given)
{
	/* An SQL_ASCII database passes the client's bytes through. */
	int encoding =
		GetDatabaseEncoding() == PG_SQL_ASCII ? pg_get_client_encoding() : GetDatabaseEncoding();
	char *converted;
	char *copy;

	if (encoding == PG_SQL_ASCII)
		return given;
	converted = (char *) pg_do_encoding_conversion((unsigned char *) given, (int) strlen(given),
												   encoding, PG_UTF8);
	copy = secret_copy(converted, strlen(converted));
	skv_wipe(converted, strlen(converted));
	return copy;
}

static SkvBytes
normalize(const char *utf8)
{
	int len = (int) strlen(utf8);
	pg_wchar *decoded = skv_secret_alloc(CurrentMemoryContext, (len + 1) * sizeof(pg_wchar));
	pg_wchar *normal;
	size_t count;
	char *encoded;

	/* Bytes of no known encoding stand for themselves. */
	if (!pg_verify_mbstr(PG_UTF8, utf8, len, true))
		return skv_bytes(utf8, len);

	(void) pg_encoding_mb2wchar_with_len(PG_UTF8, utf8, decoded, len);
	normal = unicode_normalize(UNICODE_NFKC, decoded);
	count = pg_wchar_strlen(normal);
	encoded = skv_secret_alloc(CurrentMemoryContext, count * MAX_MULTIBYTE_CHAR_LEN + 1);
	len = pg_encoding_wchar2mb_with_len(PG_UTF8, normal, encoded, (int) count);
	skv_wipe(normal, count * sizeof(pg_wchar));
	return skv_bytes(encoded, len);
}

SkvBytes
skv_passphrase_argument(FunctionCallInfo fcinfo, int number, bool required)
{
	const text *given;

	sensitive_statement = GetCurrentStatementStartTimestamp();
	if (PG_ARGISNULL(number) && !required)
		return skv_bytes(NULL, 0);
	if (PG_ARGISNULL(number))
		ereport(ERROR,
				(errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("passphrase must not be null")));

	given = PG_GETARG_TEXT_PP(number);
	if (VARSIZE_ANY_EXHDR(given) == 0 || VARSIZE_ANY_EXHDR(given) > MAX_PASSPHRASE)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("passphrase must be between 1 and %d bytes long", MAX_PASSPHRASE)));
	return normalize(to_utf8(secret_copy(VARDATA_ANY(given), VARSIZE_ANY_EXHDR(given))));
}
