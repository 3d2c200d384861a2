/*
 * vacuum.c
 *		VACUUM: a purge, heap's vacuum of the version tuples, and a merge.
 *
 * Freezing needs no key, and must not wait for one, or a database that stays
 * locked would run out of transaction ids.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/multixact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "cascade/keyring.h"
#include "compat_heap.h"
#include "table/access.h"
#include "table/merge.h"
#include "table/purge.h"
#include "table/vacuum.h"

/* It holds no transaction ids, but core goes by what pg_class says of that. */
static void
vacuum_companion(Relation companion)
{
	vac_update_relstats(companion, RelationGetNumberOfBlocks(companion), 0, 0, true,
						GetOldestNonRemovableTransactionId(companion), GetOldestMultiXactId(), NULL,
						NULL, false);
	pgstat_report_vacuum(RelationGetRelid(companion), false, 0, 0);
}

static bool
has_key(Relation table)
{
	return table->rd_rel->relpersistence == RELPERSISTENCE_TEMP || skv_keyring_try_load();
}

void
skv_relation_vacuum(Relation rel, VacuumParams *params, BufferAccessStrategy strategy)
{
	VacuumParams heap_params = *params;
	int level = (params->options & VACOPT_VERBOSE) ? INFO : DEBUG2;
	int64 purged;

	if (skv_is_companion(rel))
	{
		vacuum_companion(rel);
		return;
	}
	if (params->index_cleanup == VACOPTVALUE_DISABLED || !has_key(rel) || skv_near_wraparound(rel))
	{
		heap_params.index_cleanup = VACOPTVALUE_DISABLED;
		heap_vacuum_rel(rel, &heap_params, strategy);
		return;
	}

	purged = skv_table_purge(rel, NULL).removed;
	ereport(level, (errmsg("purged " INT64_FORMAT " row versions from securekv table \"%s\"",
						   purged, RelationGetRelationName(rel))));
	heap_vacuum_rel(rel, &heap_params, strategy);

	/* In the background that is left to the worker, which spares leaves that are still being
	 * written. */
	if (MyBackendType != B_AUTOVAC_WORKER && MyBackendType != B_BG_WORKER)
		skv_table_merge_epochs(rel, GetCurrentTimestamp());
	if (params->truncate != VACOPTVALUE_DISABLED)
		skv_table_shrink(rel);
}
