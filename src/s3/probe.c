/*
 * probe.c
 *		The client's functions for SQL, in test builds alone.  SecureKV::Bucket declares them.
 */
#include "postgres.h"

#ifdef SKV_FAULT_POINTS

#include "fmgr.h"
#include "lib/stringinfo.h"
#include "utils/builtins.h"

#include "s3/client.h"

PG_FUNCTION_INFO_V1(securekv_probe_put);
PG_FUNCTION_INFO_V1(securekv_probe_get);
PG_FUNCTION_INFO_V1(securekv_probe_delete);
PG_FUNCTION_INFO_V1(securekv_probe_list);
PG_FUNCTION_INFO_V1(securekv_probe_usage);

static SkvS3Place
place_argument(FunctionCallInfo fcinfo)
{
	return (SkvS3Place){.store = text_to_cstring(PG_GETARG_TEXT_PP(0)),
						.object = text_to_cstring(PG_GETARG_TEXT_PP(1))};
}

Datum
securekv_probe_put(PG_FUNCTION_ARGS)
{
	bytea *content = PG_GETARG_BYTEA_PP(2);

	PG_RETURN_BOOL(skv_s3_put(place_argument(fcinfo),
							  skv_bytes(VARDATA_ANY(content), VARSIZE_ANY_EXHDR(content)), NULL));
}

/* Reads a range in one request, or in several that are all begun at once and finished last first.
 */
Datum
securekv_probe_get(PG_FUNCTION_ARGS)
{
	SkvS3Place place = place_argument(fcinfo);
	size_t len = PG_GETARG_INT32(3);
	int parts = PG_GETARG_INT32(4);
	SkvS3Request **requests = palloc(parts * sizeof(SkvS3Request *));
	bytea *result = palloc(VARHDRSZ + len);

	SET_VARSIZE(result, VARHDRSZ + len);
	place.offset = PG_GETARG_INT32(2);
	place.len = len / parts;
	if (parts == 1 && skv_s3_get(place, (uint8 *) VARDATA(result), NULL))
		PG_RETURN_BYTEA_P(result);

	for (int i = 0; i < parts; i++, place.offset += place.len)
	{
		requests[i] = skv_s3_start_get(place);
		skv_s3_advance();
	}
	while (parts-- > 0)
	{
		SkvBytes bytes;

		skv_s3_finish(requests[parts], &bytes, NULL);
		memcpy(VARDATA(result) + parts * place.len, bytes.data, bytes.len);
		skv_s3_close(requests[parts]);
	}
	PG_RETURN_BYTEA_P(result);
}

/* Returns a failure's detail in place of raising it. */
Datum
securekv_probe_delete(PG_FUNCTION_ARGS)
{
	SkvS3Failure failure;

	PG_RETURN_TEXT_P(
		cstring_to_text(skv_s3_delete(place_argument(fcinfo), &failure) ? "gone" : failure.detail));
}

static void
note_object(const char *object, uint64 size, void *list)
{
	appendStringInfo(list, "%s:" UINT64_FORMAT ";", object, size);
}

Datum
securekv_probe_list(PG_FUNCTION_ARGS)
{
	StringInfo list = makeStringInfo();

	skv_s3_list(place_argument(fcinfo), note_object, list, NULL);
	PG_RETURN_TEXT_P(cstring_to_text(list->data));
}

Datum
securekv_probe_usage(PG_FUNCTION_ARGS)
{
	PG_RETURN_TEXT_P(
		cstring_to_text(psprintf(INT64_FORMAT " requests, " INT64_FORMAT " retries, " INT64_FORMAT
											  " read, " INT64_FORMAT " written",
								 skv_s3_usage.requests, skv_s3_usage.retries,
								 skv_s3_usage.bytes_read, skv_s3_usage.bytes_written)));
}

#endif
