/*
 * exits.h
 *		The callbacks after which the server changes the catalog, each followed by a scrub (T7).
 */
#ifndef SKV_TABLE_EXITS_H
#define SKV_TABLE_EXITS_H

#include "access/tableam.h"

/* Each calls the function that has its name without "scrubbed". */
extern void skv_scrubbed_scan_end(TableScanDesc scan);
extern void skv_scrubbed_finish_bulk_insert(Relation table, int options);
extern void skv_scrubbed_relation_vacuum(Relation table, struct VacuumParams *params,
										 BufferAccessStrategy strategy);
extern void skv_scrubbed_index_validate_scan(Relation table, Relation index, struct IndexInfo *info,
											 Snapshot snapshot, struct ValidateIndexState *state);
extern void skv_scrubbed_relation_copy_for_cluster(Relation old_table, Relation new_table,
												   Relation index, bool use_sort,
												   TransactionId oldest_xmin,
												   TransactionId *xid_cutoff,
												   MultiXactId *multi_cutoff, double *kept,
												   double *removed, double *recently_dead);

#endif
