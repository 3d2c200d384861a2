/*
 * method.c
 *		The securekv_btree access method.
 *
 * It has no operator classes of its own.  An index is defined as a btree, and
 * then becomes ours; so its strategies, support functions and options are btree's.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "commands/vacuum.h"

#include "compat.h"
#include "crypto/scrub.h"
#include "index/build.h"
#include "index/cost.h"
#include "index/index.h"
#include "index/insert.h"
#include "index/scan.h"
#include "index/sweep.h"

PG_FUNCTION_INFO_V1(securekv_index_handler);

static bool
can_return(Relation index, int attnum)
{
	return true;
}

/* The server goes on to change the catalog (T7). */
static IndexBuildResult *
build_and_scrub(Relation table, Relation index, struct IndexInfo *info)
{
	IndexBuildResult *result = skv_apart(skv_index_build)(table, index, info);

	skv_scrub();
	return result;
}

static IndexAmRoutine *
make_routine(void)
{
	IndexAmRoutine *routine = makeNode(IndexAmRoutine);

	routine->amstrategies = BTMaxStrategyNumber;
	routine->amsupport = BTNProcs;
	routine->amoptsprocnum = BTOPTIONS_PROC;
	routine->amoptions = btoptions;
	routine->amproperty = btproperty;
	routine->ambuildphasename = btbuildphasename;
	routine->amvalidate = btvalidate;
	skv_compare_as_btree(routine);

	routine->amcanorder = true;
	routine->amcanbackward = true;
	routine->amcanunique = true;
	routine->amcanmulticol = true;
	routine->amcaninclude = true;
	routine->amoptionalkey = true;
	routine->amsearcharray = true;
	routine->amsearchnulls = true;
	routine->amclusterable = true;
	routine->ampredlocks = true;
	routine->amparallelvacuumoptions = VACUUM_OPTION_NO_PARALLEL;

	routine->ambuild = build_and_scrub;
	routine->ambuildempty = skv_index_build_empty;
	routine->aminsert = skv_index_insert;
	routine->ambulkdelete = skv_index_bulk_delete;
	routine->amvacuumcleanup = skv_index_vacuum_cleanup;
	routine->amcanreturn = can_return;
	routine->amcostestimate = skv_index_estimate_cost;
	skv_index_set_scan_routines(routine);
	return routine;
}

/* Every sealed method has the same empty init fork. */
bool
skv_routine_is_ours(const IndexAmRoutine *routine)
{
	return routine != NULL && routine->ambuildempty == skv_index_build_empty;
}

bool
skv_is_our_index(Relation index)
{
	return skv_routine_is_ours(index->rd_indam);
}

bool
skv_is_our_btree(Relation index)
{
	return index->rd_indam != NULL && index->rd_indam->ambuild == build_and_scrub;
}

Datum
securekv_index_handler(PG_FUNCTION_ARGS)
{
	PG_RETURN_POINTER(make_routine());
}
