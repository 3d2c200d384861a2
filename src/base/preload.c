/*
 * preload.c
 *		The refusal to work without shared_preload_libraries.
 *
 * Without its hooks a primary key would become a plaintext btree, and without
 * its resource manager the WAL could not be replayed.
 */
#include "postgres.h"

#include "base/preload.h"

bool skv_preloaded = false;

void
skv_require_preload(void)
{
	if (!skv_preloaded)
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("securekv must be loaded at server start"),
			 errhint(
				 "Add securekv to shared_preload_libraries in postgresql.conf, and restart the server.")));
}
