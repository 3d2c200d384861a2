/*
 * client.h
 *		Requests to the object stores that securekv.object_stores names.
 *
 * A store is given by its name there, and an object by a name under the store's prefix, of letters,
 * digits and "-_/".  Requests time out, are tried again where that may help, and can be cancelled,
 * so hold no buffer lock across one.  Nothing here authenticates what a store returns.
 *
 * Given a `failure`, a function that fails fills it in and returns false; given NULL, it raises the
 * error.  A cancellation is raised either way.  No transaction is needed.
 */
#ifndef SKV_S3_CLIENT_H
#define SKV_S3_CLIENT_H

#include "crypto/bytes.h"
#include "s3/failure.h"

/* An object, or some bytes of one.  Only reads use the range, which must not be empty. */
typedef struct SkvS3Place
{
	const char *store;
	const char *object;
	uint64 offset;
	size_t len;
	bool at_most; /* for skv_s3_start_get(): the object may end within the range */
} SkvS3Place;

/* What this process has asked of all stores.  It only grows, so EXPLAIN takes differences. */
typedef struct SkvS3Usage
{
	int64 requests; /* every try counts */
	int64 retries;
	int64 bytes_read;
	int64 bytes_written;
	int64 waited_us;
} SkvS3Usage;

extern SkvS3Usage skv_s3_usage;

/* Stores an object.  After a failure it may be there or not. */
extern bool skv_s3_put(SkvS3Place place, SkvBytes content, SkvS3Failure *failure);

/* Reads exactly place.len bytes. */
extern bool skv_s3_get(SkvS3Place place, uint8 *into, SkvS3Failure *failure);

/* Deletes an object.  One that is not there counts as deleted. */
extern bool skv_s3_delete(SkvS3Place place, SkvS3Failure *failure);

/* Told of each object of a listing, in order of name.  It may make requests, and raise errors. */
typedef void (*SkvS3Lister)(const char *object, uint64 size, void *arg);

/* Lists the objects whose names start with place.object.  The newest may be missed. */
extern bool skv_s3_list(SkvS3Place place, SkvS3Lister lister, void *arg, SkvS3Failure *failure);

/* A read that goes on while its caller works.  Eight run at once, and any others queue. */
typedef struct SkvS3Request SkvS3Request;

/*
 * Begins to read, and does not wait.  The request and its bytes last until skv_s3_close(), or until
 * the current memory context is reset, as after an error.  Any failure is left to skv_s3_finish().
 */
extern SkvS3Request *skv_s3_start_get(SkvS3Place place);

/*
 * Lets every request move on, without waiting or failing.  There are no threads, so call it about
 * once for each pack.  It costs nothing with none in flight.  Time-outs count only time waited.
 */
extern void skv_s3_advance(void);

/* Waits for a read, and gives its bytes.  A second call gives the same outcome. */
extern bool skv_s3_finish(SkvS3Request *request, SkvBytes *bytes, SkvS3Failure *failure);

/* Abandons a request if it still runs, and frees it and its bytes. */
extern void skv_s3_close(SkvS3Request *request);

#endif
