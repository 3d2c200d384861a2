/*
 * client.c
 *		S3's operations: PutObject, GetObject, DeleteObject and ListObjectsV2.
 */
#include "postgres.h"

#include "lib/stringinfo.h"

#include "base/scratch.h"
#include "s3/answer.h"
#include "s3/request.h"

#define UNRESERVED "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
#define MAX_NAME 256

/* A page has up to 1,000 names of up to 1,024 bytes. */
#define MAX_LISTING_PAGE ((size_t) 4 * 1024 * 1024)

typedef struct Listing
{
	SkvS3Place place;
	SkvS3Lister lister;
	void *arg;
	MemoryContext context; /* the caller's, in which the lister runs */
	char token[2048];	   /* names the next page; empty before the first and after the last */
} Listing;

static bool
is_valid_name(const char *object)
{
	return object[strspn(object, UNRESERVED "/")] == '\0' && strlen(object) <= MAX_NAME;
}

static SkvS3Request *
request_object(const char *method, SkvS3Place place)
{
	/* With no name, a request would be about the bucket. */
	if (place.object[0] == '\0' || !is_valid_name(place.object))
		elog(ERROR, "invalid name of an object");
	return skv_s3_new_request(method, place);
}

/* The request may point into its caller's memory, so it must not outlive an error. */
static bool
run_and_close(SkvS3Request *request, SkvS3Failure *failure)
{
	volatile bool succeeded = false;
	SkvBytes ignored;

	PG_TRY();
	{
		succeeded = skv_s3_finish(request, &ignored, failure);
	}
	PG_FINALLY();
	{
		skv_s3_close(request);
	}
	PG_END_TRY();
	return succeeded;
}

bool
skv_s3_put(SkvS3Place place, SkvBytes content, SkvS3Failure *failure)
{
	SkvS3Request *request = request_object("PUT", place);

	request->http.content = content;
	return run_and_close(request, failure);
}

bool
skv_s3_delete(SkvS3Place place, SkvS3Failure *failure)
{
	return run_and_close(request_object("DELETE", place), failure);
}

static SkvS3Request *
request_range(SkvS3Place place, uint8 *into)
{
	SkvS3Request *request;
	MemoryContext caller;

	if (place.len == 0 || !AllocSizeIsValid(place.len) || place.offset > PG_INT64_MAX)
		elog(ERROR, "invalid range of an object");
	request = request_object("GET", place);
	caller = MemoryContextSwitchTo(request->context);
	request->http.range =
		psprintf(UINT64_FORMAT "-" UINT64_FORMAT, place.offset, place.offset + place.len - 1);
	request->http.body = into != NULL ? into : palloc(place.len);
	request->http.room = place.len;
	MemoryContextSwitchTo(caller);
	return request;
}

bool
skv_s3_get(SkvS3Place place, uint8 *into, SkvS3Failure *failure)
{
	place.at_most = false;
	return run_and_close(request_range(place, into), failure);
}

SkvS3Request *
skv_s3_start_get(SkvS3Place place)
{
	SkvS3Request *request = request_range(place, NULL);

	skv_s3_enqueue(request);
	return request;
}

static void
append_encoded(StringInfo url, const char *text)
{
	for (; *text != '\0'; text++)
	{
		if (strchr(UNRESERVED ".~", *text) != NULL)
			appendStringInfoChar(url, *text);
		else
			appendStringInfo(url, "%%%02X", (unsigned char) *text);
	}
}

/* Older libcurls sign the parameters as they stand, so they must be sorted and fully encoded. */
static char *
listing_url(const Listing *listing, const SkvS3Store *store)
{
	StringInfo url = makeStringInfo();

	appendStringInfo(url, "%s?", store->bucket);
	if (listing->token[0] != '\0')
	{
		appendStringInfoString(url, "continuation-token=");
		append_encoded(url, listing->token);
		appendStringInfoChar(url, '&');
	}
	appendStringInfoString(url, "list-type=2&prefix=");
	append_encoded(url, store->prefix);
	append_encoded(url, listing->place.object);
	return url->data;
}

static char *
element_of(const char *xml, const char *name)
{
	return skv_s3_take_element(&xml, name);
}

static void
report(const Listing *listing, const char *object, uint64 size)
{
	MemoryContext ours = MemoryContextSwitchTo(listing->context);

	listing->lister(object, size, listing->arg);
	MemoryContextSwitchTo(ours);
}

/* Reports a page's objects, but for any that we could not have named.  False if it is no page. */
static bool
read_page(Listing *listing, const char *prefix, const char *page)
{
	const char *wanted = psprintf("%s%s", prefix, listing->place.object);
	const char *truncated = element_of(page, "IsTruncated");
	const char *token = element_of(page, "NextContinuationToken");
	const char *entry;

	if (truncated == NULL || strstr(page, "</ListBucketResult>") == NULL)
		return false;
	if (strcmp(truncated, "false") == 0)
		token = "";
	else if (token == NULL || token[0] == '\0' || strcmp(token, listing->token) == 0)
		return false;
	if (strlcpy(listing->token, token, sizeof(listing->token)) >= sizeof(listing->token))
		return false;

	while ((entry = skv_s3_take_element(&page, "Contents")) != NULL)
	{
		const char *key = element_of(entry, "Key");
		const char *size = element_of(entry, "Size");

		if (key == NULL || size == NULL)
			return false;
		if (strncmp(key, wanted, strlen(wanted)) != 0)
			continue;
		key += strlen(prefix);
		if (key[0] != '\0' && is_valid_name(key))
			report(listing, key, strtou64(size, NULL, 10));
	}
	return true;
}

static bool
list_page(Listing *listing, SkvS3Failure *failure)
{
	SkvS3Request *request = skv_s3_new_request("GET", listing->place);
	char *page = MemoryContextAlloc(request->context, MAX_LISTING_PAGE + 1);
	SkvBytes bytes;

	if (request->store != NULL)
		request->http.url = listing_url(listing, request->store);
	request->http.body = (uint8 *) page;
	request->http.room = MAX_LISTING_PAGE;
	if (!skv_s3_finish(request, &bytes, failure))
		return false;
	page[bytes.len] = '\0';
	return (request->store != NULL && read_page(listing, request->store->prefix, page)) ||
		   skv_s3_fail(failure, SKV_S3_REFUSED, listing->place.store,
					   "Its answer is no listing of a bucket.");
}

bool
skv_s3_list(SkvS3Place place, SkvS3Lister lister, void *arg, SkvS3Failure *failure)
{
	Listing listing = {place, lister, arg, CurrentMemoryContext, ""};
	SkvS3Failure own;
	bool succeeded;

	do
	{
		MemoryContext caller = skv_enter_scratch();

		succeeded = list_page(&listing, failure != NULL ? failure : &own);
		skv_leave_scratch(caller);
	} while (succeeded && listing.token[0] != '\0');

	if (!succeeded && failure == NULL)
		skv_s3_raise(&own);
	return succeeded;
}
