/*
 * merge.c
 *		securekv_merge().
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "tcop/utility.h"

#include "base/preload.h"
#include "sql/own_tables.h"
#include "table/merge.h"

PG_FUNCTION_INFO_V1(securekv_merge);

static int64
merge_table(Relation table, void *unused)
{
	return skv_table_merge_all(table);
}

Datum
securekv_merge(PG_FUNCTION_ARGS)
{
	skv_require_preload();
	PreventCommandDuringRecovery("securekv_merge()");
	PG_RETURN_INT64(skv_on_own_tables(PG_GETARG_OID(0), merge_table, NULL));
}
