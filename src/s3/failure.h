/*
 * failure.h
 *		Why a request to an object store failed, and the error that says so.
 */
#ifndef SKV_S3_FAILURE_H
#define SKV_S3_FAILURE_H

#include "compat.h"

typedef enum SkvS3Fault
{
	SKV_S3_NOT_SET_UP,	/* no such store in the setting, no credentials, or no libcurl */
	SKV_S3_UNAVAILABLE, /* down, slow or failing at every try */
	SKV_S3_UNTRUSTED,	/* its certificate does not verify */
	SKV_S3_REFUSED,		/* wrong credentials, no such bucket, a redirect and the like */
	SKV_S3_MISSING,		/* no such object */
	SKV_S3_SHORT		/* the object ends before the range does */
} SkvS3Fault;

/* It holds no address and no credential, so any user may be shown it. */
typedef struct SkvS3Failure
{
	SkvS3Fault fault;
	char store[NAMEDATALEN];
	char detail[400]; /* whole sentences */
} SkvS3Failure;

/* Fills in a failure, and returns false. */
extern bool skv_s3_fail(SkvS3Failure *failure, SkvS3Fault fault, const char *store,
						const char *format, ...) pg_attribute_printf(4, 5);

/* Raises it as an error, with an SQLSTATE and a hint. */
extern void skv_s3_raise(const SkvS3Failure *failure) pg_attribute_noreturn();

#endif
