/*
 * pglogical.c
 *		Keeping pglogical from taking a securekv table for heap's.
 */
#include "postgres.h"

#include "postmaster/bgworker.h"
#include "utils/guc.h"

#include "table/pglogical.h"

#define PGLOGICAL "pglogical"

/*
 * Its apply worker passes batches of inserts to heap itself, which would write
 * them in plaintext among the version tuples.  It always applies some rows
 * singly first, so this comes in time.
 */
void
skv_pglogical_meet_worker(void)
{
	static bool met = false;

	if (met)
		return;
	if (strcmp(MyBgworkerEntry->bgw_library_name, PGLOGICAL) == 0)
		SetConfigOption("pglogical.batch_inserts", "off", PGC_POSTMASTER, PGC_S_OVERRIDE);
	met = true;
}
