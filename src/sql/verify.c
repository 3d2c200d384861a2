/*
 * verify.c
 *		securekv_verify().
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "catalog/pg_inherits.h"
#include "funcapi.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "audit/verify.h"
#include "base/preload.h"
#include "index/index.h"
#include "table/access.h"

PG_FUNCTION_INFO_V1(securekv_verify);

static void
return_fault(void *arg, SkvSite site, const char *fault)
{
	const ReturnSetInfo *result = arg;
	Datum values[] = {ObjectIdGetDatum(site.relation), Int64GetDatum(site.block),
					  CStringGetTextDatum(fault)};
	bool isnull[] = {false, site.block == InvalidBlockNumber, false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
	pfree(DatumGetPointer(values[2]));
}

/* Opens those of the table's indexes that are ours, or only one of them. */
static List *
open_indexes(Relation table, Oid only)
{
	List *indexes = NIL;
	ListCell *cell;

	foreach (cell, OidIsValid(only) ? list_make1_oid(only) : RelationGetIndexList(table))
	{
		Relation index = try_relation_open(lfirst_oid(cell), AccessShareLock);

		if (index != NULL && skv_is_our_index(index))
			indexes = lappend(indexes, index);
		else if (index != NULL)
			relation_close(index, AccessShareLock);
	}
	return indexes;
}

static bool
is_readable_here(Relation table)
{
	if (RELATION_IS_OTHER_TEMP(table))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot verify temporary tables of other sessions")));
	if (RelationIsPermanent(table) || !RecoveryInProgress())
		return true;
	ereport(NOTICE, (errmsg("skipping \"%s\", which is unlogged and so has no data on a standby",
							RelationGetRelationName(table))));
	return false;
}

/* Says whether the relation is ours.  A table is locked before its index, as everywhere. */
static bool
verify_relation(SkvFaults *faults, Oid relid, bool objects)
{
	Oid only = get_rel_relkind(relid) == RELKIND_INDEX ? relid : InvalidOid;
	Relation table =
		try_relation_open(OidIsValid(only) ? IndexGetRelation(only, true) : relid, AccessShareLock);
	List *indexes;
	ListCell *cell;
	bool ours;

	if (table == NULL)
		return false;
	indexes = skv_is_our_table(table) ? open_indexes(table, only) : NIL;
	ours = OidIsValid(only) ? indexes != NIL : skv_is_our_table(table);
	if (ours && is_readable_here(table))
	{
		if (objects)
			(void) skv_verify_with_objects(faults, table, indexes);
		else
			skv_verify(faults, table, indexes);
	}
	foreach (cell, indexes)
		relation_close(lfirst(cell), AccessShareLock);
	relation_close(table, AccessShareLock);
	return ours;
}

static void
verify_partitions(SkvFaults *faults, Oid parent, bool objects)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv verify", ALLOCSET_DEFAULT_SIZES);
	ListCell *cell;

	foreach (cell, find_all_inheritors(parent, NoLock, NULL))
	{
		MemoryContext caller = MemoryContextSwitchTo(context);
		char kind = get_rel_relkind(lfirst_oid(cell));

		if (RELKIND_HAS_STORAGE(kind) && !verify_relation(faults, lfirst_oid(cell), objects))
			ereport(NOTICE, (errmsg("skipping \"%s\", which is not stored by securekv",
									get_rel_name(lfirst_oid(cell)))));
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);
	}
	MemoryContextDelete(context);
}

Datum
securekv_verify(PG_FUNCTION_ARGS)
{
	Oid relid = PG_GETARG_OID(0);
	bool objects = PG_NARGS() > 1 && PG_GETARG_BOOL(1);
	SkvFaults *faults = palloc0(sizeof(*faults));
	char kind = get_rel_relkind(relid);

	skv_require_preload();
	InitMaterializedSRF(fcinfo, 0);
	faults->report = return_fault;
	faults->arg = fcinfo->resultinfo;

	if (kind == RELKIND_PARTITIONED_TABLE || kind == RELKIND_PARTITIONED_INDEX)
		verify_partitions(faults, relid, objects);
	else if (!verify_relation(faults, relid, objects))
	{
		const char *name = get_rel_name(relid);

		if (name == NULL)
			ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
							errmsg("relation with OID %u does not exist", relid)));
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a securekv table or index", name),
						errhint("A companion is checked with its table. For heap, use amcheck.")));
	}
	return (Datum) 0;
}
