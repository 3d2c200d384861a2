/*
 * advise.c
 *		securekv_advise().
 */
#include "postgres.h"

#include <math.h>

#include "access/relation.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "planner/advisor.h"

PG_FUNCTION_INFO_V1(securekv_advise);

static double
memory_argument(FunctionCallInfo fcinfo)
{
	int64 bytes;

	if (PG_ARGISNULL(1))
		return (double) effective_cache_size * BLCKSZ;
	bytes = DatumGetInt64(DirectFunctionCall1(pg_size_bytes, PG_GETARG_DATUM(1)));
	if (bytes <= 0)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("memory must be greater than zero"),
						errhint("Give the memory that can cache the table, such as '8GB'.")));
	return (double) bytes;
}

static void
put_advice(ReturnSetInfo *result, const SkvAdvice *advice)
{
	Datum values[] = {CStringGetTextDatum(skv_codec_name(advice->codec)),
					  Int32GetDatum((int32) advice->pack_size),
					  Float8GetDatum(rint(advice->ratio * 100) / 100),
					  Float8GetDatum(rint(advice->get_us * 10) / 10),
					  Int64GetDatum((int64) advice->table_bytes),
					  BoolGetDatum(advice->fits),
					  BoolGetDatum(advice->recommended)};
	bool nulls[lengthof(values)] = {false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
}

Datum
securekv_advise(PG_FUNCTION_ARGS)
{
	double memory = memory_argument(fcinfo);
	Relation table;
	List *all;
	ListCell *cell;

	InitMaterializedSRF(fcinfo, 0);
	if (PG_ARGISNULL(0))
		return (Datum) 0;
	if (pg_class_aclcheck(PG_GETARG_OID(0), GetUserId(), ACL_SELECT) != ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, get_rel_name(PG_GETARG_OID(0)));
	table = relation_open(PG_GETARG_OID(0), AccessShareLock);
	if (table->rd_rel->relkind != RELKIND_RELATION && table->rd_rel->relkind != RELKIND_MATVIEW &&
		table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a table or materialized view",
							   RelationGetRelationName(table))));

	all = skv_advise(table, memory);
	if (all == NIL)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("table \"%s\" has no rows to measure", RelationGetRelationName(table)),
				 errhint("Load some typical rows first.")));
	foreach (cell, all)
		put_advice((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell));
	relation_close(table, AccessShareLock);
	return (Datum) 0;
}
