/*
 * method.c
 *		The access methods securekv_gin, securekv_hash, securekv_brin and securekv_gist.
 *
 * They have no operator classes of their own.  An index is defined with the stock
 * method, and then becomes ours; so its strategies, support functions and options
 * are the stock method's, and all else is the same for the four.
 */
#include "postgres.h"

#include "catalog/pg_am.h"
#include "commands/vacuum.h"
#include "nodes/pathnodes.h"
#include "optimizer/optimizer.h"
#include "utils/index_selfuncs.h"
#include "utils/rel.h"

#include "compat_search.h"
#include "crypto/scrub.h"
#include "index/build.h"
#include "index/methods.h"
#include "index/sweep.h"
#include "search/scan.h"
#include "search/search.h"
#include "search/sweep.h"
#include "search/write.h"

/* Opening one pack, in units of cpu_operator_cost. */
#define PACK_OPERATORS 25.0

PG_FUNCTION_INFO_V1(securekv_gin_handler);
PG_FUNCTION_INFO_V1(securekv_hash_handler);
PG_FUNCTION_INFO_V1(securekv_brin_handler);
PG_FUNCTION_INFO_V1(securekv_gist_handler);

/* GIN's estimate reads GIN's metapage, unless the index is hypothetical. */
static void
estimate_cost(PlannerInfo *root, IndexPath *path, double loop_count, Cost *startup, Cost *total,
			  Selectivity *selectivity, double *correlation, double *pages)
{
	IndexOptInfo info = *path->indexinfo;
	IndexPath imagined = *path;

	info.hypothetical = true;
	imagined.indexinfo = &info;
	if (skv_stock_method_oid(info.relam) == GIN_AM_OID)
		gincostestimate(root, &imagined, loop_count, startup, total, selectivity, correlation,
						pages);
	else
		hashcostestimate(root, path, loop_count, startup, total, selectivity, correlation, pages);
	*startup += PACK_OPERATORS * cpu_operator_cost;
	*total += PACK_OPERATORS * cpu_operator_cost;
}

/* Only what describes the classes is taken over, so that no stock routine can meet our file. */
/* The server goes on to change the catalog (T7). */
static IndexBuildResult *
build_and_scrub(Relation table, Relation index, struct IndexInfo *info)
{
	IndexBuildResult *result = skv_apart(skv_search_build)(table, index, info);

	skv_scrub();
	return result;
}

static Datum
routine_for(Oid method)
{
	IndexAmRoutine *stock = GetIndexAmRoutineByAmId(method, false);
	IndexAmRoutine *routine = makeNode(IndexAmRoutine);

	routine->amstrategies = stock->amstrategies;
	routine->amsupport = stock->amsupport;
	routine->amoptsprocnum = stock->amoptsprocnum;
	routine->amcanmulticol = stock->amcanmulticol;
	routine->amoptionalkey = stock->amoptionalkey;
	routine->amsearchnulls = stock->amsearchnulls;
	routine->amstorage = stock->amstorage;
	routine->amclusterable = stock->amclusterable;
	routine->amcaninclude = stock->amcaninclude;
	routine->amkeytype = stock->amkeytype;
	routine->amoptions = stock->amoptions;
	routine->amvalidate = stock->amvalidate;
	skv_compare_as_stock(routine, stock);

	routine->ampredlocks = true;
	routine->amparallelvacuumoptions = VACUUM_OPTION_NO_PARALLEL;
	routine->ambuild = build_and_scrub;
	routine->ambuildempty = skv_index_build_empty;
	routine->aminsert = skv_search_insert;
	routine->ambulkdelete = skv_search_bulk_delete;
	routine->amvacuumcleanup = skv_index_vacuum_cleanup;
	routine->amcostestimate = estimate_cost;
	skv_search_set_scan_routines(routine, stock->amgettuple != NULL);
	pfree(stock);
	return PointerGetDatum(routine);
}

Datum
securekv_gin_handler(PG_FUNCTION_ARGS)
{
	return routine_for(GIN_AM_OID);
}

Datum
securekv_hash_handler(PG_FUNCTION_ARGS)
{
	return routine_for(HASH_AM_OID);
}

Datum
securekv_brin_handler(PG_FUNCTION_ARGS)
{
	return routine_for(BRIN_AM_OID);
}

Datum
securekv_gist_handler(PG_FUNCTION_ARGS)
{
	return routine_for(GIST_AM_OID);
}

bool
skv_is_search_index(Relation index)
{
	return index->rd_indam != NULL && index->rd_indam->ambuild == build_and_scrub;
}
