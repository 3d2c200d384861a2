/*
 * build.h
 *		The scans that build and validate indexes.
 */
#ifndef SKV_TABLE_BUILD_H
#define SKV_TABLE_BUILD_H

#include "access/tableam.h"

/* The callbacks of the same names. */
extern double skv_index_build_range_scan(Relation table, Relation index, struct IndexInfo *info,
										 bool allow_sync, bool any_visible, bool progress,
										 BlockNumber first_block, BlockNumber nblocks,
										 IndexBuildCallback callback, void *callback_state,
										 TableScanDesc shared);
extern void skv_index_validate_scan(Relation table, Relation index, struct IndexInfo *info,
									Snapshot snapshot, struct ValidateIndexState *state);

#endif
