/*
 * securekv.c
 *		The library's entry point.
 */
#include "postgres.h"

#include "catalog/objectaccess.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "utils/guc.h"

#include "audit/range_notes.h"
#include "base/fault.h"
#include "base/preload.h"
#include "cascade/lineage.h"
#include "ddl/hooks.h"
#include "ddl/index_swap.h"
#include "keyring/keyring.h"
#include "maintain/maintain.h"
#include "planner/planner.h"
#include "planner/temp_files.h"
#include "sql/redact.h"
#include "statistics/gather.h"
#include "statistics/serve.h"
#include "statistics/stored.h"
#include "table/access.h"
#include "tree/tree.h"

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);

static object_access_hook_type other_access_hook;
static object_access_hook_type our_access_hooks;

/* Every query raises these two events, and none of our floors' hooks has a use for them. */
static pg_attribute_hot void
on_object_access(ObjectAccessType access, Oid catalog, Oid object, int column, void *argument)
{
	if (access != OAT_FUNCTION_EXECUTE && access != OAT_NAMESPACE_SEARCH)
		our_access_hooks(access, catalog, object, column, argument);
	else if (other_access_hook != NULL)
		other_access_hook(access, catalog, object, column, argument);
}

/* Loaded any later than at server start, the library only refuses; see preload.c. */
void
_PG_init(void)
{
	if (!process_shared_preload_libraries_in_progress)
		return;
	skv_preloaded = true;
	other_access_hook = object_access_hook;
	skv_fault_init();
	skv_keyring_init();
	skv_lineage_init();
	skv_trees_init();
	skv_table_init();
	skv_statistician = (SkvStatistician){skv_statistics_analyze, skv_statistics_after_rewrite,
										 skv_statistics_purge};
	skv_index_swap_init();
	skv_planner_init();
	skv_ddl_init();
	skv_maintain_init();
	skv_range_notes_init();
	skv_redact_init();
	skv_planner_statistics_init();
	skv_temp_files_init();
	our_access_hooks = object_access_hook;
	object_access_hook = on_object_access;

	MarkGUCPrefixReserved("securekv");
}
