/*
 * salvage.c
 *		securekv_salvage().
 *
 * It returns a row at a time, so that it spills none itself.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/objectaddress.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "audit/salvage.h"
#include "base/preload.h"
#include "sql/privileges.h"
#include "table/access.h"

PG_FUNCTION_INFO_V1(securekv_salvage);

static void
warn_of_fault(void *arg, SkvSite site, const char *fault)
{
	ereport(WARNING, (errcode(ERRCODE_DATA_CORRUPTED),
					  errmsg("passing over damage in block %u of \"%s\"", site.block,
							 get_rel_name(site.relation)),
					  errdetail_internal("%s", fault)));
}

static Relation
open_table(Oid row_type)
{
	Oid relid = get_typ_typrelid(row_type);
	Relation table;

	if (!OidIsValid(relid))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("the argument must have the row type of a table"),
						errhint("Write securekv_salvage(NULL::the_table).")));
	skv_require_all_rows(relid);

	table = relation_open(relid, ShareLock);
	if (!skv_is_our_table(table) || RELATION_IS_OTHER_TEMP(table))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a securekv table that this session can read",
							   RelationGetRelationName(table)),
						errhint("Salvage a partitioned table one partition at a time.")));
	return table;
}

static void
end_salvage(Datum arg)
{
	SkvSalvage *salvage = (SkvSalvage *) DatumGetPointer(arg);
	Relation table = salvage->companion->table;

	UnregisterSnapshot(salvage->snapshot);
	skv_companion_close(salvage->companion);
	relation_close(table, NoLock);
}

static SkvSalvage *
begin_salvage(Oid row_type)
{
	SkvSalvage *salvage = palloc0(sizeof(*salvage));

	skv_require_preload();
	PreventCommandDuringRecovery("securekv_salvage()");
	salvage->companion = skv_companion_open(open_table(row_type));
	salvage->snapshot = RegisterSnapshot(GetActiveSnapshot());
	salvage->faults = palloc0(sizeof(SkvFaults));
	salvage->faults->report = warn_of_fault;
	return salvage;
}

Datum
securekv_salvage(PG_FUNCTION_ARGS)
{
	const ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	FuncCallContext *calls;
	SkvSalvage *salvage;
	HeapTuple row;

	if (SRF_IS_FIRSTCALL())
	{
		MemoryContext caller;

		calls = SRF_FIRSTCALL_INIT();
		caller = MemoryContextSwitchTo(calls->multi_call_memory_ctx);
		calls->user_fctx = begin_salvage(get_fn_expr_argtype(fcinfo->flinfo, 0));
		RegisterExprContextCallback(result->econtext, end_salvage,
									PointerGetDatum(calls->user_fctx));
		MemoryContextSwitchTo(caller);
	}
	calls = SRF_PERCALL_SETUP();
	salvage = calls->user_fctx;
	row = skv_salvage_next(salvage);
	if (row != NULL)
		SRF_RETURN_NEXT(calls, HeapTupleGetDatum(row));

	UnregisterExprContextCallback(result->econtext, end_salvage, PointerGetDatum(salvage));
	end_salvage(PointerGetDatum(salvage));
	SRF_RETURN_DONE(calls);
}
