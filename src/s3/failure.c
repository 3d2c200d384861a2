/*
 * failure.c
 *		The errors of object stores.
 */
#include "postgres.h"

#include "s3/failure.h"

bool
skv_s3_fail(SkvS3Failure *failure, SkvS3Fault fault, const char *store, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(failure->detail, sizeof(failure->detail), format, arguments);
	va_end(arguments);
	failure->fault = fault;
	strlcpy(failure->store, store, sizeof(failure->store));
	return false;
}

void
skv_s3_raise(const SkvS3Failure *failure)
{
	const char *store = failure->store;

	switch (failure->fault)
	{
		case SKV_S3_NOT_SET_UP:
			ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
							errmsg("object store \"%s\" is not set up on this server", store),
							errdetail_internal("%s", failure->detail),
							errhint("Set securekv.object_stores and securekv.object_credentials in "
									"the configuration file, and reload it.")));
			break;
		case SKV_S3_UNAVAILABLE:
			/* Not an I/O error, which checks and salvage take for damage and pass over. */
			ereport(ERROR, (errcode(ERRCODE_SYSTEM_ERROR),
							errmsg("object store \"%s\" is unavailable", store),
							errdetail_internal("%s", failure->detail),
							errhint("Try again when the store is back. If it is only slow, raise "
									"securekv.object_timeout or securekv.object_retries.")));
			break;
		case SKV_S3_UNTRUSTED:
			ereport(ERROR,
					(errcode(ERRCODE_CONFIG_FILE_ERROR),
					 errmsg("could not verify the certificate of object store \"%s\"", store),
					 errdetail_internal("%s", failure->detail),
					 errhint("Check the store's host name. Name a private authority's "
							 "certificate as ca_bundle in the credentials file.")));
			break;
		case SKV_S3_REFUSED:
			ereport(ERROR, (errcode(ERRCODE_CONFIG_FILE_ERROR),
							errmsg("object store \"%s\" refused a request", store),
							errdetail_internal("%s", failure->detail),
							errhint("Check the store's address and bucket, and the keys and the "
									"region in the credentials file.")));
			break;
		case SKV_S3_MISSING:
		case SKV_S3_SHORT:
			break;
	}
	ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED),
					errmsg("object store \"%s\" lacks data that was stored in it", store),
					errdetail_internal("%s", failure->detail),
					errhint("Check the store's bucket and prefix, or restore the object from a "
							"version or a copy of the bucket.")));
}
