/*
 * json.c
 *		Text and bytes in the JSON of records and proofs.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/json.h"

#include "audit/json.h"

static bool
converts_to_utf8(const char *text)
{
	int encoding = GetDatabaseEncoding();
	int len = (int) strlen(text);
	int room = len * MAX_CONVERSION_GROWTH + 1;
	Oid conversion;

	if (encoding == PG_UTF8 || encoding == PG_SQL_ASCII)
		return pg_verify_mbstr(PG_UTF8, text, len, true);
	conversion = FindDefaultConversionProc(encoding, PG_UTF8);
	return OidIsValid(conversion) &&
		   pg_do_encoding_conversion_buf(conversion, encoding, PG_UTF8,
										 (unsigned char *) unconstify(char *, text), len,
										 palloc(room), room, true) == len;
}

void
skv_json_add_text(StringInfo json, const char *text)
{
	char *copy;

	if (text == NULL)
	{
		appendStringInfoString(json, "null");
		return;
	}
	copy = pstrdup(text);
	if (converts_to_utf8(copy))
		copy = pg_server_to_any(copy, (int) strlen(copy), PG_UTF8);
	else
	{
		for (char *next = copy; *next != '\0'; next++)
			if (IS_HIGHBIT_SET(*next))
				*next = '?';
	}
	escape_json(json, copy);
}

void
skv_json_add_hex(StringInfo json, SkvBytes bytes)
{
	appendStringInfoChar(json, '"');
	enlargeStringInfo(json, (int) (2 * bytes.len));
	json->len += (int) hex_encode((const char *) bytes.data, bytes.len, json->data + json->len);
	appendStringInfoChar(json, '"');
}

bool
skv_parse_hex(const char *digits, uint8 *out, size_t len)
{
	if (strspn(digits, "0123456789abcdefABCDEF") != 2 * len)
		return false;
	hex_decode(digits, 2 * len, (char *) out);
	return true;
}
