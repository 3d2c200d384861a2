/*
 * remote_cost.c
 *		Counting the requests that remote/fetch.c would make for rows.
 *
 * Large values are left out: one is fetched only where it is used, whatever the scan.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "utils/guc.h"

#include "planner/remote_cost.h"
#include "remote/ring.h"
#include "table/companion.h"

/* About what a remote pack takes, and how many can be sent in the time of one request. */
#define PACK_BYTES 16384
#define PACKS_PER_REQUEST 64

static double request_cost = 100;

void
skv_remote_cost_init(void)
{
	DefineCustomRealVariable("securekv.object_request_cost",
							 "The planner's estimate of the cost of a request to an object store.",
							 NULL, &request_cost, request_cost, 0, DBL_MAX, PGC_USERSET,
							 GUC_EXPLAIN, NULL, NULL, NULL);
}

SkvRemotePart
skv_remote_part(Relation table, double rows)
{
	SkvCompanion *companion = skv_companion_open(table);
	SkvRemotePart part = {Min(1, (double) companion->layout->remote_rows / Max(rows, 1)),
						  (double) companion->layout->remote_packs};

	skv_companion_close(companion);
	return part;
}

/* The first pack is fetched alone, the second starts the reading ahead, and the rest is transfer.
 */
Cost
skv_remote_run_cost(SkvRemotePart part, double share)
{
	double packs = share * part.packs;

	return request_cost * (Min(Max(packs, part.share), 2) + packs / PACKS_PER_REQUEST);
}

/* A pack is fetched once if they all fit the cache, and otherwise again in proportion. */
Cost
skv_remote_scatter_cost(SkvRemotePart part, double places)
{
	double reads = places * part.share;
	double distinct;

	if (part.packs < 1)
		return 0;
	distinct = part.packs * (1 - pow(1 - 1 / part.packs, reads));
	return request_cost *
		   Max(distinct, reads * (1 - (double) skv_ring_size() / PACK_BYTES / part.packs));
}
