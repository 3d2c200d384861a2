/*
 * securekv.c
 *		The library's entry point.
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "utils/guc.h"

#include "audit/range_notes.h"
#include "base/fault.h"
#include "base/minor.h"
#include "base/preload.h"
#include "base/transparent.h"
#include "bulk/backlog.h"
#include "ddl/heap_tables.h"
#include "cascade/wal.h"
#include "decoding/queue.h"
#include "hooks/hooks.h"
#include "keyring/keyring.h"
#include "maintain/maintain.h"
#include "planner/planner.h"
#include "planner/temp_files.h"
#include "repair/source.h"
#include "s3/stores.h"
#include "statistics/cache.h"
#include "statistics/gather.h"
#include "statistics/stored.h"
#include "table/access.h"
#include "tree/tree.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

/* Defines each floor's settings, and links it to those below that must call it back. */
static void
set_up_floors(void)
{
	skv_fault_init();
	skv_transparent_init();
	skv_s3_init();
	skv_keyring_init();
	skv_trees_init();
	skv_table_init();
	skv_statistics_cache_init();
	skv_batcher =
		(SkvBatcher){skv_backlog_store, skv_backlog_count, skv_backlog_finish, skv_backlog_exists};
	skv_statistician = (SkvStatistician){skv_statistics_analyze, skv_statistics_after_rewrite,
										 skv_statistics_purge};
	skv_heap_tables_init();
	skv_planner_init();
	skv_temp_files_init();
	skv_decode_hook = skv_decode;
	skv_range_notes_init();
	skv_source_init();
	skv_maintain_init();
	MarkGUCPrefixReserved("securekv");
}

/* Loaded any later than at server start, the library only refuses; see base/preload.c. */
void
_PG_init(void)
{
	skv_require_minor_version();
	if (!process_shared_preload_libraries_in_progress)
		return;
	skv_preloaded = true;
	set_up_floors();
	skv_hook_server();
	skv_hook_transactions();
	skv_hook_catalog();
	skv_hook_planner();
	skv_hook_statements();
	skv_hook_functions();
}
