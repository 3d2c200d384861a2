/*
 * minor.c
 *		The refusal to run in a server that is too old.
 *
 * The server itself compares only major versions.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "utils/builtins.h"
#include "utils/guc.h"

#include "base/minor.h"
#include "compat_minors.h"

/* Newer headers have inline functions that call what older servers lack. */
static bool
headers_are_too_new(void)
{
#ifdef HEAP_IS_DATUM
	void (*volatile function)(HeapTupleHeader, TupleDesc) = heap_datum_check;

	return function == NULL;
#else
	return false;
#endif
}

void
skv_require_minor_version(void)
{
	int minor = pg_strtoint32(GetConfigOption("server_version_num", false, false)) % 10000;

	if (minor < SKV_LEAST_MINOR)
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("securekv needs PostgreSQL %d.%d or later, and this is %d.%d",
							   PG_MAJORVERSION_NUM, SKV_LEAST_MINOR, PG_MAJORVERSION_NUM, minor),
						errhint("Install the newest minor version, which needs no pg_upgrade.")));
	if (headers_are_too_new())
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("securekv was built for PostgreSQL %d.%d, and cannot run in %d.%d",
						PG_MAJORVERSION_NUM, PG_MINORVERSION_NUM, PG_MAJORVERSION_NUM, minor),
				 errhint("Install the newest minor version, or build securekv for this one.")));
}
