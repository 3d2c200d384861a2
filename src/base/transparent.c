/*
 * transparent.c
 *		The setting securekv.transparent, which serves an application that knows nothing of us.
 *
 * It is a convenience, which any user may turn off.  What a site forbids is securekv.heap_tables.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/plancache.h"

#include "base/transparent.h"

static bool transparent = false;

/* A plan made with the switch off reads the catalog as it is.  One made with it on serves both. */
static void
assign_transparent(bool value, void *extra)
{
	if (value && !transparent)
		ResetPlanCache();
}

void
skv_transparent_init(void)
{
	DefineCustomBoolVariable("securekv.transparent",
							 "Makes every new table a securekv table, unknown to its users.",
							 "Queries of the catalog then see the stock names of index methods.",
							 &transparent, false, PGC_USERSET, 0, NULL, assign_transparent, NULL);
}

bool
skv_transparent(void)
{
	return transparent && !IsBinaryUpgrade;
}
