/*
 * import_statistics.c
 *		Keeping imported statistics of securekv tables out of pg_statistic.
 *
 * From PostgreSQL 18 on, a dump may hold the statistics of a heap table, values and
 * all, and be restored into a securekv one.  They could not be sealed, having no
 * witnesses, so they are left out.
 *
 * No hook sees the arguments of a built-in function.  So the planner is given our
 * function in its place, and a call that has escaped this is refused before it runs.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_proc.h"
#include "commands/extension.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "base/version.h"
#include "ddl/method.h"
#include "sql/import_statistics.h"

PG_FUNCTION_INFO_V1(securekv_restore_attribute_stats);

#ifdef F_PG_RESTORE_ATTRIBUTE_STATS

#include "statistics/stat_utils.h"

typedef struct Target
{
	char *schema;
	char *name;
	bool inherited;
} Target;

/* As core does: the last argument of each name counts, unless it is NULL or of the wrong type. */
static Target
read_target(FunctionCallInfo fcinfo)
{
	Target target = {0};
	Datum *values;
	Oid *types;
	bool *nulls;
	int count = extract_variadic_args(fcinfo, 0, true, &values, &types, &nulls);

	for (int i = 0; i + 1 < count; i += 2)
	{
		char *name;

		if (nulls[i] || types[i] != TEXTOID || nulls[i + 1])
			continue;
		name = TextDatumGetCString(values[i]);
		if (types[i + 1] == TEXTOID && pg_strcasecmp(name, "schemaname") == 0)
			target.schema = TextDatumGetCString(values[i + 1]);
		else if (types[i + 1] == TEXTOID && pg_strcasecmp(name, "relname") == 0)
			target.name = TextDatumGetCString(values[i + 1]);
		else if (types[i + 1] == BOOLOID && pg_strcasecmp(name, "inherited") == 0)
			target.inherited = DatumGetBool(values[i + 1]);
	}
	return target;
}

/* Core's lock, which is taken here, keeps the table's method and its children as they are. */
static bool
describes_sealed_rows(const Target *target)
{
	Oid locked = InvalidOid;
	Oid relid =
		RangeVarGetRelidExtended(makeRangeVar(target->schema, target->name, -1),
								 ShareUpdateExclusiveLock, 0, RangeVarCallbackForStats, &locked);
	char kind = get_rel_relkind(relid);
	ListCell *cell;

	if (kind == RELKIND_INDEX || kind == RELKIND_PARTITIONED_INDEX)
		relid = IndexGetRelation(relid, false);
	if (!target->inherited && get_rel_relkind(relid) != RELKIND_PARTITIONED_TABLE)
		return skv_stores_packs(relid);
	foreach (cell, find_all_inheritors(relid, AccessShareLock, NULL))
		if (skv_takes_options(lfirst_oid(cell)))
			return true;
	return false;
}

Datum
securekv_restore_attribute_stats(PG_FUNCTION_ARGS)
{
	AclResult allowed = object_aclcheck(ProcedureRelationId, F_PG_RESTORE_ATTRIBUTE_STATS,
										GetUserId(), ACL_EXECUTE);
	Target target = read_target(fcinfo);

	if (allowed != ACLCHECK_OK)
		aclcheck_error(allowed, OBJECT_FUNCTION, get_func_name(F_PG_RESTORE_ATTRIBUTE_STATS));

	/* In the first three cases core raises its own error. */
	if (target.schema == NULL || target.name == NULL || RecoveryInProgress() ||
		!describes_sealed_rows(&target))
		return pg_restore_attribute_stats(fcinfo);

	ereport(WARNING, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					  errmsg("statistics of \"%s\" were not restored", target.name),
					  errdetail("The catalog would keep values of a securekv table in plaintext."),
					  errhint("Run ANALYZE, which seals them.")));
	PG_RETURN_BOOL(false);
}

static void
divert(Node *expression)
{
	Oid any = ANYOID;
	Oid ours;

	/* What pg_upgrade brings was in the old catalog, so it came from no securekv table. */
	if (!IsA(expression, FuncExpr) || !skv_is_import(((FuncExpr *) expression)->funcid) ||
		IsBinaryUpgrade || !skv_extension_is_updated())
		return;
	ours = GetSysCacheOid3(
		PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum("securekv_restore_attribute_stats"),
		PointerGetDatum(buildoidvector(&any, 1)),
		ObjectIdGetDatum(get_extension_schema(get_extension_oid("securekv", false))));
	if (OidIsValid(ours))
		((FuncExpr *) expression)->funcid = ours;
}

/* Every query comes here, so it looks no deeper than dumps and scripts have their calls. */
pg_attribute_hot void
skv_divert_imports(Query *query)
{
	ListCell *cell;
	ListCell *call;

	foreach (cell, query->targetList)
		divert((Node *) lfirst_node(TargetEntry, cell)->expr);
	foreach (cell, query->rtable)
	{
		RangeTblEntry *entry = lfirst_node(RangeTblEntry, cell);

		if (entry->rtekind == RTE_SUBQUERY)
			skv_divert_imports(entry->subquery);
		foreach (call, entry->functions)
			divert(lfirst_node(RangeTblFunction, call)->funcexpr);
	}
}

static bool
database_has_our_tables(void)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
	bool found = false;
	HeapTuple row;

	while (!found && HeapTupleIsValid(row = systable_getnext(scan)))
		found = skv_method_is_ours(((Form_pg_class) GETSTRUCT(row))->relam);
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

void
skv_refuse_direct_import(void)
{
	if (IsBinaryUpgrade || !database_has_our_tables())
		return;
	skv_require_update("restoring statistics beside securekv tables");
	ereport(
		ERROR,
		(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
		 errmsg("cannot restore statistics from within an expression"),
		 errdetail("This database has securekv tables, whose values must not reach the catalog."),
		 errhint("Call pg_restore_attribute_stats() in FROM, or as a whole column of SELECT.")));
}

#else

Datum
securekv_restore_attribute_stats(PG_FUNCTION_ARGS)
{
	ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("restoring statistics needs PostgreSQL 18"), errhint("Run ANALYZE.")));
	PG_RETURN_NULL();
}

#endif
