/*
 * credentials.h
 *		The file that securekv.object_credentials names.  For this floor only.
 */
#ifndef SKV_S3_CREDENTIALS_H
#define SKV_S3_CREDENTIALS_H

#include "s3/stores.h"

typedef struct SkvS3Credentials
{
	const char *key_id;
	const char *secret;
	const char *token; /* NULL if there is none */
	const char *region;
	const char *ca_bundle; /* NULL for the system's authorities */
} SkvS3Credentials;

/* Reads a store's profile afresh.  It is wiped when the current memory context is reset. */
extern bool skv_s3_read_credentials(const SkvS3Store *store, SkvS3Credentials *credentials,
									SkvS3Failure *failure);

#endif
