/*
 * stores.h
 *		The settings that name object stores.
 */
#ifndef SKV_S3_STORES_H
#define SKV_S3_STORES_H

#include "nodes/pg_list.h"

#include "s3/failure.h"

/* One entry of securekv.object_stores.  Show none of it but the name to a user. */
typedef struct SkvS3Store
{
	const char *name;	/* shorter than NAMEDATALEN */
	const char *host;	/* with no port */
	const char *bucket; /* its URL, with no slash at the end */
	const char *prefix; /* empty, or ending in a slash */
} SkvS3Store;

extern char *skv_s3_credentials_file;
extern int skv_s3_timeout_ms;
extern int skv_s3_retries;

/* Defines the settings. */
extern void skv_s3_init(void);

/* Every SkvS3Store of the setting, in the current memory context. */
extern List *skv_s3_stores(void);

/* The store of that name; NULL if there is none. */
extern SkvS3Store *skv_s3_find_store(const char *name);

/* The same, but it says why there is none. */
extern SkvS3Store *skv_s3_look_up_store(const char *name, SkvS3Failure *failure);

/* Raises the error that says how to name a store, unless there is one of that name. */
extern void skv_s3_require_store(const char *name);

#endif
