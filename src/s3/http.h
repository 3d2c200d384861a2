/*
 * http.h
 *		One signed HTTP request and its answer.  For this floor only.
 */
#ifndef SKV_S3_HTTP_H
#define SKV_S3_HTTP_H

#include "crypto/bytes.h"
#include "s3/credentials.h"

#define SKV_HTTP_CONNECTIONS 8

typedef enum SkvHttpState
{
	SKV_HTTP_IDLE,
	SKV_HTTP_RUNNING,
	SKV_HTTP_ANSWERED,
	SKV_HTTP_OVERLONG, /* a success, with a body that does not fit */
	SKV_HTTP_BROKEN,   /* no connection, or no whole answer */
	SKV_HTTP_UNTRUSTED
} SkvHttpState;

/* It must not move or be freed while it runs, nor may what it points to. */
typedef struct SkvHttp
{
	const char *method;
	const char *url;
	const char *range; /* "first-last", or NULL */
	SkvBytes content;  /* for a PUT */
	uint8 *body;	   /* takes the body of a success; NULL to ignore it */
	size_t room;

	SkvHttpState state;
	long status;
	size_t received;
	char complaint[1024]; /* the start of any other body, which may quote credentials */
	const char *trouble;  /* if broken or untrusted: a phrase that names no address */

	void *handle;
	void *headers;
} SkvHttp;

/* How many are running. */
extern int skv_http_running;

/* Starts a request, once libcurl is loaded.  The current memory context is left with secrets. */
extern void skv_http_start(SkvHttp *http, const SkvS3Credentials *credentials);

/* Waits at most so long for the network, and then moves every request on as far as it can. */
extern void skv_http_drive(int milliseconds);

/* The bytes of bodies that a running request has sent and received. */
extern uint64 skv_http_progress(const SkvHttp *http);

/* Ends a request if it runs, as broken.  Raises no error. */
extern void skv_http_abandon(SkvHttp *http, const char *trouble);

#endif
