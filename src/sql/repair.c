/*
 * repair.c
 *		securekv_repair().
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/index.h"
#include "catalog/pg_inherits.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/preload.h"
#include "base/scratch.h"
#include "repair/repair.h"
#include "sql/redact.h"
#include "table/access.h"

PG_FUNCTION_INFO_V1(securekv_repair);

/* The caller chooses where the server connects to, and with which of its credentials. */
static void
require_right_to_repair(void)
{
	if (!superuser())
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
						errmsg("only a superuser may repair a table")));
	PreventCommandDuringRecovery("securekv_repair()");
	PreventCommandIfReadOnly("securekv_repair()");
}

/* Skips a partition that cannot be repaired, and refuses any other such relation. */
static bool
can_be_repaired(Oid relid, bool is_partition)
{
	Relation rel = relation_open(relid, AccessShareLock);
	bool ours = skv_holds_versions(rel) && skv_is_our_table(rel);
	bool can = ours && RelationIsPermanent(rel);

	if (!can && RELKIND_HAS_STORAGE(rel->rd_rel->relkind) && is_partition)
		ereport(NOTICE, (errmsg("skipping \"%s\", which is not a logged securekv table",
								RelationGetRelationName(rel))));
	else if (!can && !is_partition)
		ereport(ERROR,
				(errcode(ERRCODE_WRONG_OBJECT_TYPE),
				 errmsg("\"%s\" is not a logged securekv table", RelationGetRelationName(rel)),
				 errhint("A companion is repaired with its table. A standby has no copy of an "
						 "unlogged or temporary table.")));
	relation_close(rel, AccessShareLock);
	return can;
}

static List *
tables_of(Oid relid)
{
	char kind = get_rel_relkind(relid);
	List *tables;
	ListCell *cell;

	if (kind == '\0')
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("relation with OID %u does not exist", relid)));
	if (kind == RELKIND_INDEX || kind == RELKIND_PARTITIONED_INDEX)
		return tables_of(IndexGetRelation(relid, false));

	tables = kind == RELKIND_PARTITIONED_TABLE ? find_all_inheritors(relid, NoLock, NULL)
											   : list_make1_oid(relid);
	foreach (cell, tables)
	{
		if (!can_be_repaired(lfirst_oid(cell), kind == RELKIND_PARTITIONED_TABLE))
			tables = foreach_delete_current(tables, cell);
	}
	return tables;
}

static void
return_loss(const ReturnSetInfo *result, const SkvLoss *loss)
{
	Datum values[] = {ObjectIdGetDatum(loss->site.relation), Int64GetDatum(loss->site.block),
					  BoolGetDatum(loss->mended), CStringGetTextDatum(loss->fault),
					  CStringGetTextDatum(loss->refusal)};
	bool isnull[] = {false, false, false, false, loss->mended};

	tuplestore_putvalues(result->setResult, result->setDesc, values, isnull);
}

static void
repair_tables(const ReturnSetInfo *result, List *tables, const char *conninfo)
{
	SkvSource *source = skv_source_open(conninfo);

	/* Most of the waiting is done here, before any writer is held off. */
	const char *unfit = skv_source_catch_up(source);
	ListCell *table;
	ListCell *cell;

	if (unfit != NULL)
		ereport(WARNING, (errmsg("no page can be taken from the source of the repair"),
						  errdetail_internal("%s", unfit),
						  errhint("Name a standby that streams from this server. If it only needs "
								  "longer, raise securekv.repair_timeout.")));
	foreach (table, tables)
	{
		MemoryContext caller = skv_enter_scratch();

		foreach (cell, skv_repair(lfirst_oid(table), source))
			return_loss(result, lfirst(cell));
		skv_leave_scratch(caller);
	}
}

Datum
securekv_repair(PG_FUNCTION_ARGS)
{
	MemoryContext caller;

	skv_require_preload();
	skv_redact_this_statement();
	require_right_to_repair();
	InitMaterializedSRF(fcinfo, 0);

	caller = skv_enter_scratch();
	repair_tables((ReturnSetInfo *) fcinfo->resultinfo, tables_of(PG_GETARG_OID(0)),
				  text_to_cstring(PG_GETARG_TEXT_PP(1)));
	skv_leave_scratch(caller);
	return (Datum) 0;
}
