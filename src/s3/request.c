/*
 * request.c
 *		Queuing, waiting for and retrying requests.
 *
 * Only the request that is being waited for can time out or be tried again, and it never queues.
 * So a cursor may rest for hours with reads in flight, and holds up no other statement.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "portability/instr_time.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "storage/pmsignal.h"

#include "base/scratch.h"
#include "compat_waits.h"
#include "crypto/secret.h"
#include "s3/answer.h"
#include "s3/libcurl.h"
#include "s3/request.h"

#define PROGRESS_STEP (UINT64CONST(64) * 1024)
#define POLL_MS 100
#define ADVANCE_SPACING_US 200
#define FIRST_BACKOFF_MS 100
#define MAX_BACKOFF_DOUBLINGS 6

SkvS3Usage skv_s3_usage;

static dlist_head queue = DLIST_STATIC_INIT(queue);

static int64
microseconds(void)
{
	instr_time now;

	INSTR_TIME_SET_CURRENT(now);
	return (int64) INSTR_TIME_GET_MICROSEC(now);
}

static uint32
wait_event(void)
{
	static uint32 event;

	if (event == 0)
		event = skv_named_wait_event("SecureKVObjectStore");
	return event;
}

static void
dequeue(SkvS3Request *request)
{
	if (request->queued)
		dlist_delete(&request->link);
	request->queued = false;
}

static void
clean_up(void *arg)
{
	SkvS3Request *request = arg;

	dequeue(request);
	skv_http_abandon(&request->http, NULL);
	skv_wipe(request->http.complaint, sizeof(request->http.complaint));
}

SkvS3Request *
skv_s3_new_request(const char *method, SkvS3Place place)
{
	MemoryContext caller = skv_enter_scratch();
	SkvS3Request *request = palloc0(sizeof(SkvS3Request));

	request->context = CurrentMemoryContext;
	request->cleanup = (MemoryContextCallback){.func = clean_up, .arg = request};
	MemoryContextRegisterResetCallback(request->context, &request->cleanup);
	request->place = place;
	request->place.store = pstrdup(place.store);
	request->place.object = pstrdup(place.object);
	request->store = skv_s3_look_up_store(place.store, &request->failure);
	request->settled = request->store == NULL;
	request->http.method = method;
	if (request->store != NULL)
		request->http.url =
			psprintf("%s/%s%s", request->store->bucket, request->store->prefix, place.object);
	MemoryContextSwitchTo(caller);
	return request;
}

void
skv_s3_close(SkvS3Request *request)
{
	MemoryContextDelete(request->context);
}

static void
begin_try(SkvS3Request *request)
{
	MemoryContext caller = skv_enter_scratch();
	const char *problem = skv_load_libcurl();
	SkvS3Credentials credentials;

	dequeue(request);
	if (problem != NULL)
		skv_s3_fail(&request->failure, SKV_S3_NOT_SET_UP, request->place.store, "%s", problem);
	if (problem != NULL ||
		!skv_s3_read_credentials(request->store, &credentials, &request->failure))
		request->settled = true;
	else
	{
		skv_http_start(&request->http, &credentials);
		skv_s3_usage.requests++;
		skv_s3_usage.retries += request->tries++ > 0;
	}
	skv_leave_scratch(caller);
}

static void
drive(int milliseconds)
{
	while (!dlist_is_empty(&queue) && skv_http_running < SKV_HTTP_CONNECTIONS)
		begin_try(dlist_head_element(SkvS3Request, link, &queue));
	if (skv_http_running > 0)
		skv_http_drive(milliseconds);
}

void
skv_s3_enqueue(SkvS3Request *request)
{
	if (request->settled)
		return;
	dlist_push_tail(&queue, &request->link);
	request->queued = true;
	drive(0);
}

void
skv_s3_advance(void)
{
	static int64 last;

	if ((skv_http_running == 0 && dlist_is_empty(&queue)) ||
		microseconds() - last < ADVANCE_SPACING_US)
		return;
	drive(0);
	last = microseconds();
}

/* A signal ends libcurl's wait, unless it came just before; hence the short steps. */
static void
await_try(SkvHttp *http)
{
	int64 since = microseconds();
	uint64 milestone = 0;

	while (http->state == SKV_HTTP_RUNNING)
	{
		int64 left_ms = skv_s3_timeout_ms - (microseconds() - since) / 1000;

		CHECK_FOR_INTERRUPTS();
		if (!PostmasterIsAlive())
			proc_exit(1);
		pgstat_report_wait_start(wait_event());
		drive((int) Max(Min(left_ms, POLL_MS), 0));
		pgstat_report_wait_end();

		if (http->state != SKV_HTTP_RUNNING)
			break;
		if (skv_http_progress(http) >= milestone + PROGRESS_STEP)
		{
			milestone = skv_http_progress(http);
			since = microseconds();
		}
		else if (left_ms <= 0)
			skv_http_abandon(http, "It timed out");
	}
}

/* Each pause is twice the last, and partly random, so that sessions do not come back together. */
static void
back_off(int tries)
{
	int64 longest = (int64) FIRST_BACKOFF_MS * 1000 << Min(tries - 1, MAX_BACKOFF_DOUBLINGS);
	int64 until =
		microseconds() + (int64) pg_prng_uint64_range(&pg_global_prng_state, longest / 2, longest);
	int64 left;

	while ((left = until - microseconds()) > 0)
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, left / 1000 + 1,
						 wait_event());
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
}

static void
judge_try(SkvS3Request *request)
{
	SkvS3Failure *failure = &request->failure;
	MemoryContext caller = MemoryContextSwitchTo(request->context);

	request->succeeded = skv_s3_judge(&request->http, request->place, failure);
	MemoryContextSwitchTo(caller);
	request->settled = request->succeeded || failure->fault != SKV_S3_UNAVAILABLE ||
					   request->tries > skv_s3_retries;
	request->http.state = SKV_HTTP_IDLE;
	if (request->succeeded)
	{
		skv_s3_usage.bytes_read += (int64) request->http.received;
		skv_s3_usage.bytes_written += (int64) request->http.content.len;
	}
	else if (request->settled && request->tries > 1)
	{
		size_t len = strlen(failure->detail);

		snprintf(failure->detail + len, sizeof(failure->detail) - len,
				 " That was the last of %d tries.", request->tries);
	}
}

static void
settle(SkvS3Request *request)
{
	int64 began = microseconds();

#ifdef SKV_FAULT_POINTS
	if (!INTERRUPTS_CAN_BE_PROCESSED())
		elog(ERROR, "waiting for an object store where that cannot be cancelled");
#endif
	while (!request->settled)
	{
		if (request->http.state != SKV_HTTP_IDLE)
		{
			await_try(&request->http);
			judge_try(request);
			continue;
		}
		if (request->tries > 0)
			back_off(request->tries);
		begin_try(request);
	}
	skv_s3_usage.waited_us += microseconds() - began;
}

bool
skv_s3_finish(SkvS3Request *request, SkvBytes *bytes, SkvS3Failure *failure)
{
	if (!request->settled)
		settle(request);
	if (request->succeeded)
		*bytes = skv_bytes(request->http.body, request->http.received);
	else if (failure == NULL)
		skv_s3_raise(&request->failure);
	else
		*failure = request->failure;
	return request->succeeded;
}
