/*
 * exits.c
 *		The callbacks after which the server changes the catalog, each followed by a scrub.
 */
#include "postgres.h"

#include "access/relscan.h"

#include "crypto/scrub.h"
#include "table/build.h"
#include "table/exits.h"
#include "table/modify.h"
#include "table/rewrite.h"
#include "table/scan.h"
#include "table/vacuum.h"

void
skv_scrubbed_scan_end(TableScanDesc scan)
{
	bool catalog_follows = skv_changing_catalog || (scan->rs_flags & SO_TYPE_ANALYZE);

	skv_apart(skv_scan_end)(scan);
	if (catalog_follows)
		skv_scrub();
}

void
skv_scrubbed_finish_bulk_insert(Relation table, int options)
{
	skv_apart(skv_finish_bulk_insert)(table, options);
	if (skv_changing_catalog)
		skv_scrub();
}

void
skv_scrubbed_relation_vacuum(Relation table, VacuumParams *params, BufferAccessStrategy strategy)
{
	skv_apart(skv_relation_vacuum)(table, params, strategy);
	skv_scrub();
}

void
skv_scrubbed_index_validate_scan(Relation table, Relation index, struct IndexInfo *info,
								 Snapshot snapshot, struct ValidateIndexState *state)
{
	skv_apart(skv_index_validate_scan)(table, index, info, snapshot, state);
	skv_scrub();
}

void
skv_scrubbed_relation_copy_for_cluster(Relation old_table, Relation new_table, Relation index,
									   bool use_sort, TransactionId oldest_xmin,
									   TransactionId *xid_cutoff, MultiXactId *multi_cutoff,
									   double *kept, double *removed, double *recently_dead)
{
	skv_apart(skv_relation_copy_for_cluster)(old_table, new_table, index, use_sort, oldest_xmin,
											 xid_cutoff, multi_cutoff, kept, removed,
											 recently_dead);
	skv_scrub();
}
