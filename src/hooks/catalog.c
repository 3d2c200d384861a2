/*
 * catalog.c
 *		What runs when an object is made, altered or dropped, or a relation is invalidated.
 */
#include "postgres.h"

#include "catalog/objectaccess.h"
#include "catalog/pg_am.h"
#include "catalog/pg_database.h"
#include "storage/ipc.h"
#include "utils/inval.h"
#include "utils/syscache.h"

#include "cascade/numbers.h"
#include "crypto/scrub.h"
#include "ddl/disguise.h"
#include "ddl/index_swap.h"
#include "ddl/refusals.h"
#include "ddl/utility.h"
#include "hooks/hooks.h"
#include "keyring/cache.h"
#include "keyring/drop.h"
#include "maintain/losses.h"
#include "sql/import_statistics.h"
#include "sql/key_callers.h"
#include "statistics/cache.h"
#include "table/options.h"
#include "table/whose.h"
#include "tree/dead.h"

static object_access_hook_type next_access;

static pg_noinline void
tell_floors(ObjectAccessType access, Oid catalog, Oid object, int column, void *argument)
{
	/* These also come with no statement: at a commit, at an exit, and from a publisher. */
	if (access == OAT_DROP || access == OAT_TRUNCATE)
		skv_scrub();
	skv_keyring_on_access(access, catalog, object, column);
	if (access == OAT_DROP && catalog == DatabaseRelationId)
		skv_numbers_forget(object);
	if (access == OAT_POST_CREATE && catalog == AccessMethodRelationId)
		skv_refuse_index_alias(object);

	/*
	 * A session that is terminated drops its temporary tables without unwinding its stack.
	 * So what these two know of the running statement points to freed memory.
	 */
	if (!proc_exit_inprogress)
	{
		/* An index is swapped first, or it would be refused as a plaintext one. */
		skv_index_swap_on_access(access, catalog, object, column);
		skv_ddl_on_access(access, catalog, object, column);
	}
	skv_losses_on_access(access, catalog, object, argument);
}

/* Every query raises the two events that are left out. */
static pg_attribute_hot void
on_access(ObjectAccessType access, Oid catalog, Oid object, int column, void *argument)
{
	if (next_access != NULL)
		next_access(access, catalog, object, column, argument);
	if (access == OAT_FUNCTION_EXECUTE && skv_is_import(object))
		skv_refuse_direct_import();
	if (access != OAT_FUNCTION_EXECUTE && access != OAT_NAMESPACE_SEARCH)
		tell_floors(access, catalog, object, column, argument);
}

/* InvalidOid stands for every relation. */
static void
on_invalidation(Datum unused, Oid relid)
{
	skv_keyring_invalidate(relid);
	skv_whose_invalidate(relid);
	skv_options_invalidate(relid);
	skv_statistics_invalidate(relid);
	skv_disguise_renew();
	if (!OidIsValid(relid))
		skv_forget_dead();
}

static void
on_change_of_rights(Datum unused, int cache, uint32 hash)
{
	skv_callers_in_doubt = true;
}

void
skv_hook_catalog(void)
{
	next_access = object_access_hook;
	object_access_hook = on_access;
	CacheRegisterRelcacheCallback(on_invalidation, (Datum) 0);
	CacheRegisterSyscacheCallback(PROCOID, on_change_of_rights, (Datum) 0);
	CacheRegisterSyscacheCallback(AUTHOID, on_change_of_rights, (Datum) 0);
	CacheRegisterSyscacheCallback(AUTHMEMROLEMEM, on_change_of_rights, (Datum) 0);
}
