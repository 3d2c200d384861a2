/*
 * securekv.c
 *		The library's entry point.
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "utils/guc.h"

#include "audit/range_notes.h"
#include "cascade/fault.h"
#include "cascade/keyring.h"
#include "cascade/lineage.h"
#include "cascade/preload.h"
#include "ddl/hooks.h"
#include "ddl/index_swap.h"
#include "index/index.h"
#include "planner/planner.h"
#include "maintain/maintain.h"
#include "sql/redact.h"
#include "table/access.h"
#include "tree/tree.h"
#include "planner/statistics.h"
#include "planner/temp_files.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

/* Loaded any later than at server start, the library only refuses; see preload.c. */
void
_PG_init(void)
{
	if (!process_shared_preload_libraries_in_progress)
		return;
	skv_preloaded = true;
	skv_fault_init();
	skv_keyring_init();
	skv_lineage_init();
	skv_trees_init();
	skv_index_init();
	skv_table_init();
	skv_index_swap_init();
	skv_planner_init();
	skv_ddl_init();
	skv_maintain_init();
	skv_range_notes_init();
	skv_redact_init();
	skv_planner_statistics_init();
	skv_temp_files_init();

	MarkGUCPrefixReserved("securekv");
}
