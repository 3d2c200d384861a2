/*
 * answer.c
 *		What a store's answer means.
 *
 * A store's complaint may quote the request's credentials.  So none of its
 * text is passed on, but for the error codes that are listed here.
 */
#include "postgres.h"

#include "s3/answer.h"

typedef struct KnownCode
{
	const char *code;
	SkvS3Fault fault;
} KnownCode;

static const KnownCode known_codes[] = {
	{"AccessDenied", SKV_S3_REFUSED},
	{"AuthorizationHeaderMalformed", SKV_S3_REFUSED},
	{"BadDigest", SKV_S3_UNAVAILABLE},
	{"ConditionalRequestConflict", SKV_S3_UNAVAILABLE},
	{"EntityTooLarge", SKV_S3_REFUSED},
	{"ExpiredToken", SKV_S3_REFUSED},
	{"IncompleteBody", SKV_S3_UNAVAILABLE},
	{"InternalError", SKV_S3_UNAVAILABLE},
	{"InvalidAccessKeyId", SKV_S3_REFUSED},
	{"InvalidArgument", SKV_S3_REFUSED},
	{"InvalidBucketName", SKV_S3_REFUSED},
	{"InvalidObjectState", SKV_S3_REFUSED},
	{"InvalidRequest", SKV_S3_REFUSED},
	{"InvalidToken", SKV_S3_REFUSED},
	{"NoSuchBucket", SKV_S3_REFUSED},
	{"NoSuchKey", SKV_S3_MISSING},
	{"NotImplemented", SKV_S3_REFUSED},
	{"OperationAborted", SKV_S3_UNAVAILABLE},
	{"PermanentRedirect", SKV_S3_REFUSED},
	{"RequestTimeTooSkewed", SKV_S3_REFUSED},
	{"RequestTimeout", SKV_S3_UNAVAILABLE},
	{"ServiceUnavailable", SKV_S3_UNAVAILABLE},
	{"SignatureDoesNotMatch", SKV_S3_REFUSED},
	{"SlowDown", SKV_S3_UNAVAILABLE},
	{"XAmzContentSHA256Mismatch", SKV_S3_UNAVAILABLE},
};

char *
skv_s3_take_element(const char **xml, const char *name)
{
	char tag[NAMEDATALEN];
	const char *start;
	const char *end;

	snprintf(tag, sizeof(tag), "<%s>", name);
	start = strstr(*xml, tag);
	if (start == NULL)
		return NULL;
	start += strlen(tag);
	snprintf(tag, sizeof(tag), "</%s>", name);
	end = strstr(start, tag);
	if (end == NULL)
		return NULL;
	*xml = end + strlen(tag);
	return pnstrdup(start, end - start);
}

static const KnownCode *
find_code(const char *complaint)
{
	const char *code = skv_s3_take_element(&complaint, "Code");

	for (size_t i = 0; code != NULL && i < lengthof(known_codes); i++)
	{
		if (strcmp(code, known_codes[i].code) == 0)
			return &known_codes[i];
	}
	return NULL;
}

static SkvS3Fault
fault_of_status(long status)
{
	switch (status)
	{
		case 408:
		case 429:
		case 500:
		case 502:
		case 503:
		case 504:
			return SKV_S3_UNAVAILABLE;
		default:
			return SKV_S3_REFUSED;
	}
}

static bool
fail_short(SkvS3Place place, SkvS3Failure *failure)
{
	return skv_s3_fail(failure, SKV_S3_SHORT, place.store,
					   "Object \"%s\" has fewer than " UINT64_FORMAT " bytes.", place.object,
					   place.offset + (place.at_most ? 1 : place.len));
}

static bool
judge_complaint(const SkvHttp *http, SkvS3Place place, SkvS3Failure *failure)
{
	const KnownCode *known = find_code(http->complaint);
	SkvS3Fault fault = known != NULL ? known->fault : fault_of_status(http->status);

	if (fault == SKV_S3_MISSING && strcmp(http->method, "DELETE") == 0)
		return true;
	if (http->range != NULL && http->status == 416)
		return fail_short(place, failure);
	if (http->range != NULL && (known != NULL ? fault == SKV_S3_MISSING : http->status == 404))
		return skv_s3_fail(failure, SKV_S3_MISSING, place.store, "Object \"%s\" is not there.",
						   place.object);
	return skv_s3_fail(failure, fault == SKV_S3_MISSING ? SKV_S3_REFUSED : fault, place.store,
					   "It answered a %s with status %ld%s%s.%s", http->method, http->status,
					   known != NULL ? ", " : "", known != NULL ? known->code : "",
					   http->status / 100 == 3 ? " Redirects are not followed." : "");
}

bool
skv_s3_judge(const SkvHttp *http, SkvS3Place place, SkvS3Failure *failure)
{
	if (http->state == SKV_HTTP_UNTRUSTED)
		return skv_s3_fail(failure, SKV_S3_UNTRUSTED, place.store, "%s.", http->trouble);
	if (http->state == SKV_HTTP_BROKEN)
		return skv_s3_fail(failure, SKV_S3_UNAVAILABLE, place.store, "A %s failed: %s.",
						   http->method, http->trouble);
	if (http->status / 100 != 2)
		return judge_complaint(http, place, failure);

	/* Status 200 brings the whole object, whatever range was asked for. */
	if (http->state == SKV_HTTP_OVERLONG ||
		(http->range != NULL && http->status != 206 && place.offset > 0))
		return skv_s3_fail(failure, SKV_S3_REFUSED, place.store,
						   "It answered a %s with other bytes than were asked for.", http->method);
	if (http->range != NULL && http->received < (place.at_most ? 1 : place.len))
		return fail_short(place, failure);
	return true;
}
