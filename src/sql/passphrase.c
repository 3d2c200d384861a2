/*
 * passphrase.c
 *		Takes passphrases from SQL, in a form that does not depend on how they were typed.
 */
#include "postgres.h"

#include "common/unicode_norm.h"
#include "mb/pg_wchar.h"

#include "compat.h"
#include "crypto/secret.h"
#include "sql/passphrase.h"
#include "sql/redact.h"

#define MAX_PASSPHRASE 4096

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

	skv_redact_this_statement();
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
