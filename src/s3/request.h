/*
 * request.h
 *		A request through all its tries.  For this floor only; client.h has the rest.
 */
#ifndef SKV_S3_REQUEST_H
#define SKV_S3_REQUEST_H

#include "lib/ilist.h"

#include "s3/client.h"
#include "s3/http.h"

struct SkvS3Request
{
	MemoryContext context; /* its own */
	MemoryContextCallback cleanup;
	SkvS3Place place;
	const SkvS3Store *store; /* NULL if there is none, and the request has failed */
	SkvHttp http;

	dlist_node link; /* in the queue, if `queued` */
	bool queued;
	int tries;
	bool settled;
	bool succeeded;
	SkvS3Failure failure;
};

/* A request for an object.  The caller completes `http`, and then queues or finishes it. */
extern SkvS3Request *skv_s3_new_request(const char *method, SkvS3Place place);

/* Starts a request as soon as a connection is free. */
extern void skv_s3_enqueue(SkvS3Request *request);

#endif
