/*
 * row_text.c
 *		Hashing rows by their text, which an auditor can read and hash without us.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "port/pg_bswap.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"

#include "audit/row_text.h"
#include "compat.h"

#define NULL_LENGTH PG_UINT32_MAX

/* All that the output functions of built-in types consult. */
static const char *const fixed_settings[][2] = {
	{"DateStyle", "ISO, YMD"},	   {"IntervalStyle", "postgres"},	{"TimeZone", "UTC0"},
	{"extra_float_digits", "1"},   {"bytea_output", "hex"},			{"lc_monetary", "C"},
	{"search_path", "pg_catalog"}, {"quote_all_identifiers", "off"}};

SkvRowText *
skv_row_text_begin(TupleDesc columns, int ncolumns)
{
	SkvRowText *text = palloc0(sizeof(*text));

	text->attnums = palloc(columns->natts * sizeof(AttrNumber));
	text->outputs = palloc(columns->natts * sizeof(FmgrInfo));
	text->values = palloc(columns->natts * sizeof(char *));
	text->hash = skv_hash_create(CurrentMemoryContext);
	for (int i = 0; i < columns->natts && text->ncolumns != ncolumns; i++)
	{
		Oid function;
		bool is_varlena;

		if (TupleDescAttr(columns, i)->attisdropped || skv_is_virtual(TupleDescAttr(columns, i)))
			continue;
		getTypeOutputInfo(TupleDescAttr(columns, i)->atttypid, &function, &is_varlena);
		fmgr_info(function, &text->outputs[text->ncolumns]);
		text->attnums[text->ncolumns++] = (AttrNumber) (i + 1);
	}

	text->settings = NewGUCNestLevel();
	for (size_t i = 0; i < lengthof(fixed_settings); i++)
		(void) set_config_option(fixed_settings[i][0], fixed_settings[i][1], PGC_USERSET,
								 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	return text;
}

void
skv_row_text_end(SkvRowText *text)
{
	AtEOXact_GUC(true, text->settings);
}

SkvDigest
skv_digest_of_values(SkvHash *hash, char *const *values, int count)
{
	SkvDigest digest;

	for (int i = 0; i < count; i++)
	{
		const char *value = values[i];
		uint32 len;

		/* Text of no known encoding is taken as it is. */
		if (value != NULL && GetDatabaseEncoding() != PG_SQL_ASCII)
			value = pg_server_to_any(value, (int) strlen(value), PG_UTF8);
		len = pg_hton32(value != NULL ? (uint32) strlen(value) : NULL_LENGTH);
		skv_hash_add(hash, skv_bytes(&len, sizeof(len)));
		if (value != NULL)
			skv_hash_add(hash, skv_bytes(value, strlen(value)));
	}
	skv_hash_finish(hash, digest.bytes);
	return digest;
}

SkvDigest
skv_row_text_digest(SkvRowText *text, TupleTableSlot *row)
{
	for (int i = 0; i < text->ncolumns; i++)
	{
		bool isnull;
		Datum value = slot_getattr(row, text->attnums[i], &isnull);

		text->values[i] = isnull ? NULL : OutputFunctionCall(&text->outputs[i], value);
	}
	return skv_digest_of_values(text->hash, text->values, text->ncolumns);
}
