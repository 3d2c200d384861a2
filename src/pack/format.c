/*
 * format.c
 *		The error for bytes that do not follow the format.
 */
#include "postgres.h"

#include "pack/format.h"

void
skv_pack_damaged(const char *fault)
{
	ereport(ERROR,
			(errcode(ERRCODE_DATA_CORRUPTED), errmsg("securekv pack is malformed"),
			 errdetail_internal("%s", fault),
			 errhint("Check the table with securekv_verify(), and restore it from a backup.")));
}
