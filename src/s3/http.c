/*
 * http.c
 *		Requests through libcurl's multi interface, which also keeps connections for reuse.
 *
 * libcurl calls back into this file, and no error may be raised across it.
 */
#include "postgres.h"

#include <fcntl.h>
#include <signal.h>

#include "common/base64.h"
#include "storage/fd.h"
#include "utils/builtins.h"

#include "crypto/hash.h"
#include "crypto/scrub.h"
#include "crypto/secret.h"
#include "s3/http.h"
#include "s3/libcurl.h"

int skv_http_running;

#ifdef SKV_WITH_LIBCURL

/* Beside the connections: one for a request that cannot queue, and libcurl's own pair. */
#define SPARE_DESCRIPTORS 3
#define MAX_ROUNDS 256
#define BUFFER_SIZE (256L * 1024)

static CURLM *multi;

static void
require(bool done)
{
	if (!done)
		ereport(ERROR, (errcode(ERRCODE_SYSTEM_ERROR),
						errmsg("libcurl could not set up a request to an object store"),
						errhint("It may lack memory, or support for TLS or AWS's signatures.")));
}

#define set_option(http, option, value)                                                            \
	require(skv_curl.easy_setopt((http)->handle, option, value) == CURLE_OK)

static size_t
receive(char *data, size_t size, size_t len, void *arg)
{
	SkvHttp *http = arg;

	skv_curl.easy_getinfo(http->handle, CURLINFO_RESPONSE_CODE, &http->status);
	if (http->status / 100 != 2 || http->body == NULL)
	{
		size_t used = strlen(http->complaint);

		memcpy(http->complaint + used, data, Min(len, sizeof(http->complaint) - 1 - used));
		http->received += len;
		return http->received > BUFFER_SIZE ? 0 : len;
	}
	if (len > http->room - http->received)
		return 0;
	memcpy(http->body + http->received, data, len);
	http->received += len;
	return len;
}

/* A key store's program must not inherit a connection. */
static int
prepare_socket(void *arg, curl_socket_t descriptor, curlsocktype purpose)
{
	return fcntl(descriptor, F_SETFD, FD_CLOEXEC) == 0 ? CURL_SOCKOPT_OK : CURL_SOCKOPT_ERROR;
}

static void
add_header(SkvHttp *http, const char *name, const char *value)
{
	size_t size = strlen(name) + strlen(value) + sizeof(": ");
	char *line = skv_secret_alloc(CurrentMemoryContext, size);
	struct curl_slist *longer;

	snprintf(line, size, "%s: %s", name, value);
	longer = skv_curl.slist_append(http->headers, line);
	require(longer != NULL);
	http->headers = longer;
}

/* The signature covers the content's hash.  A bucket with object lock also wants it as a checksum.
 */
static void
describe_content(SkvHttp *http)
{
	uint8 hash[SKV_HASH_SIZE];
	char hex[2 * SKV_HASH_SIZE + 1] = {0};
	char base64[2 * SKV_HASH_SIZE] = {0};

	skv_hash(http->content, hash);
	hex_encode((const char *) hash, sizeof(hash), hex);
	add_header(http, "x-amz-content-sha256", hex);
	if (strcmp(http->method, "PUT") != 0)
		return;

	if (pg_b64_encode((const void *) hash, sizeof(hash), base64, sizeof(base64) - 1) < 0)
		elog(ERROR, "could not encode the checksum");
	add_header(http, "x-amz-checksum-sha256", base64);
	add_header(http, "x-amz-sdk-checksum-algorithm", "SHA256");
	add_header(http, "Content-Type", "application/octet-stream");
	set_option(http, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t) http->content.len);
	set_option(http, CURLOPT_POSTFIELDS, http->content.len > 0 ? http->content.data : (uint8 *) "");
}

/* Only the named host is ever reached, whatever the environment or the answer says. */
static void
confine(SkvHttp *http, const SkvS3Credentials *credentials)
{
	set_option(http, CURLOPT_PROTOCOLS_STR, "http,https");
	set_option(http, CURLOPT_FOLLOWLOCATION, 0L);
	set_option(http, CURLOPT_PROXY, "");
	set_option(http, CURLOPT_NETRC, (long) CURL_NETRC_IGNORED);
	set_option(http, CURLOPT_SSLVERSION, (long) CURL_SSLVERSION_TLSv1_2);
	set_option(http, CURLOPT_SSL_VERIFYPEER, 1L);
	set_option(http, CURLOPT_SSL_VERIFYHOST, 2L);
	if (credentials->ca_bundle != NULL)
	{
		set_option(http, CURLOPT_CAINFO, credentials->ca_bundle);
		(void) skv_curl.easy_setopt(http->handle, CURLOPT_CAPATH, NULL);
	}
}

static void
sign(SkvHttp *http, const SkvS3Credentials *credentials)
{
	set_option(http, CURLOPT_AWS_SIGV4, psprintf("aws:amz:%s:s3", credentials->region));
	set_option(http, CURLOPT_USERNAME, credentials->key_id);
	set_option(http, CURLOPT_PASSWORD, credentials->secret);
	if (credentials->token != NULL)
		add_header(http, "x-amz-security-token", credentials->token);
}

static void
open_multi(void)
{
	multi = skv_curl.multi_init();
	require(multi != NULL);
	skv_curl.multi_setopt(multi, CURLMOPT_MAXCONNECTS, (long) SKV_HTTP_CONNECTIONS);
	for (int i = 0; i < SKV_HTTP_CONNECTIONS + SPARE_DESCRIPTORS; i++)
		ReserveExternalFD();
}

static void
release(SkvHttp *http)
{
	if (http->state == SKV_HTTP_RUNNING)
	{
		skv_curl.multi_remove_handle(multi, http->handle);
		skv_http_running--;
	}
	skv_curl.easy_cleanup(http->handle);
	skv_curl.slist_free_all(http->headers);
	http->handle = http->headers = NULL;
}

void
skv_http_start(SkvHttp *http, const SkvS3Credentials *credentials)
{
	if (multi == NULL)
		open_multi();
	skv_http_abandon(http, NULL);
	http->status = 0;
	http->received = 0;
	memset(http->complaint, 0, sizeof(http->complaint));
	http->handle = skv_curl.easy_init();
	require(http->handle != NULL);

	set_option(http, CURLOPT_URL, http->url);
	set_option(http, CURLOPT_CUSTOMREQUEST, http->method);
	set_option(http, CURLOPT_RANGE, http->range);
	confine(http, credentials);
	describe_content(http);
	sign(http, credentials);
	set_option(http, CURLOPT_HTTPHEADER, http->headers);
	set_option(http, CURLOPT_USERAGENT, "securekv");
	set_option(http, CURLOPT_HTTP_VERSION, (long) CURL_HTTP_VERSION_1_1);
	set_option(http, CURLOPT_BUFFERSIZE, (long) Min(http->room + 4096, BUFFER_SIZE));
	set_option(http, CURLOPT_NOSIGNAL, 1L);
	set_option(http, CURLOPT_QUICK_EXIT, 1L); /* a cancellation does not wait for the resolver */
	set_option(http, CURLOPT_SOCKOPTFUNCTION, prepare_socket);
	set_option(http, CURLOPT_WRITEFUNCTION, receive);
	set_option(http, CURLOPT_WRITEDATA, http);
	set_option(http, CURLOPT_PRIVATE, http);

	require(skv_curl.multi_add_handle(multi, http->handle) == CURLM_OK);
	http->state = SKV_HTTP_RUNNING;
	skv_http_running++;
}

static SkvHttpState
state_after(const SkvHttp *http, CURLcode result)
{
	switch (result)
	{
		case CURLE_OK:
			return SKV_HTTP_ANSWERED;
		case CURLE_WRITE_ERROR:
			return http->status / 100 == 2 ? SKV_HTTP_OVERLONG : SKV_HTTP_ANSWERED;
		case CURLE_PEER_FAILED_VERIFICATION:
		case CURLE_SSL_CACERT_BADFILE:
			return SKV_HTTP_UNTRUSTED;
		default:
			return SKV_HTTP_BROKEN;
	}
}

static void
collect_ended(void)
{
	CURLMsg *message;
	int left;

	while ((message = skv_curl.multi_info_read(multi, &left)) != NULL)
	{
		CURLcode result = message->data.result;
		SkvHttp *http;

		skv_curl.easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &http);
		skv_curl.easy_getinfo(http->handle, CURLINFO_RESPONSE_CODE, &http->status);
		release(http);
		http->state = state_after(http, result);
		http->trouble = skv_curl.easy_strerror(result);
	}
}

void
skv_http_drive(int milliseconds)
{
	int before = skv_http_running;
	int ready = 1;
	int running;
	sigset_t all;
	sigset_t usual;

	if (milliseconds > 0)
		skv_curl.multi_poll(multi, NULL, 0, milliseconds, NULL);

	/* libcurl resolves names in a thread, which must not run the server's signal handlers. */
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &usual);
	for (int round = 0; ready > 0 && round < MAX_ROUNDS; round++)
	{
		skv_curl.multi_perform(multi, &running);
		collect_ended();
		if (skv_http_running < before || skv_curl.multi_poll(multi, NULL, 0, 0, &ready) != CURLM_OK)
			break;
	}
	sigprocmask(SIG_SETMASK, &usual, NULL);

	/* It signs on the stack. */
	skv_scrub_stack();
}

uint64
skv_http_progress(const SkvHttp *http)
{
	curl_off_t sent = 0;

	skv_curl.easy_getinfo(http->handle, CURLINFO_SIZE_UPLOAD_T, &sent);
	return sent + http->received;
}

void
skv_http_abandon(SkvHttp *http, const char *trouble)
{
	if (http->handle == NULL)
		return;
	release(http);
	http->state = SKV_HTTP_BROKEN;
	http->trouble = trouble;
}

#else

/* skv_load_libcurl() fails in this build, so no request ever starts. */
void
skv_http_start(SkvHttp *http, const SkvS3Credentials *credentials)
{
	elog(ERROR, "libcurl is not loaded");
}

void
skv_http_drive(int milliseconds)
{
}

uint64
skv_http_progress(const SkvHttp *http)
{
	return 0;
}

void
skv_http_abandon(SkvHttp *http, const char *trouble)
{
}

#endif
