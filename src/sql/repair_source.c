/*
 * repair_source.c
 *		What a repair calls on its source.  None of it needs a key.
 */
#include "postgres.h"

#include "access/relation.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/pg_lsn.h"
#include "utils/rel.h"

#include "base/preload.h"
#include "base/scratch.h"
#include "compat.h"
#include "index/index.h"
#include "repair/mark.h"
#include "repair/source.h"
#include "table/access.h"

PG_FUNCTION_INFO_V1(securekv_source_standing);
PG_FUNCTION_INFO_V1(securekv_source_digests);
PG_FUNCTION_INFO_V1(securekv_source_page);

/* Such a role could take a base backup anyway. */
static void
require_replicator(void)
{
	skv_require_preload();
	if (!superuser() && !has_rolreplication(GetUserId()))
		ereport(ERROR, (errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
						errmsg("only a role with REPLICATION may read pages for a repair")));
}

/* Opens the relation of the first argument, and checks the block of the second. */
static Relation
open_argument(FunctionCallInfo fcinfo)
{
	Relation rel;

	require_replicator();
	rel = relation_open(PG_GETARG_OID(0), AccessShareLock);
	if (!(rel->rd_tableam == skv_table_routine() ||
		  (rel->rd_rel->relkind == RELKIND_INDEX && skv_is_our_index(rel))) ||
		!RelationIsPermanent(rel) || PG_GETARG_INT64(1) < 0 || PG_GETARG_INT64(1) > MaxBlockNumber)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("\"%s\" has no such page of securekv", RelationGetRelationName(rel))));
	return rel;
}

Datum
securekv_source_standing(PG_FUNCTION_ARGS)
{
	SkvWalMark mark = {PG_GETARG_INT64(0), PG_GETARG_OID(1), PG_GETARG_LSN(2), PG_GETARG_LSN(3),
					   PG_GETARG_INT64(4)};

	require_replicator();
	PG_RETURN_INT32(skv_standing_to(&mark));
}

Datum
securekv_source_digests(PG_FUNCTION_ARGS)
{
	Relation rel = open_argument(fcinfo);
	int64 end = Min(PG_GETARG_INT64(1) + SKV_DIGEST_RUN, RelationGetNumberOfBlocks(rel));
	bytea *digests = palloc(VARHDRSZ + SKV_DIGEST_RUN * sizeof(uint64));
	size_t len = 0;

	for (int64 block = PG_GETARG_INT64(1); block < end; block++, len += sizeof(uint64))
	{
		MemoryContext caller = skv_enter_scratch();

		CHECK_FOR_INTERRUPTS();
		memcpy(VARDATA(digests) + len, &skv_copy_page(rel, (BlockNumber) block)->digest,
			   sizeof(uint64));
		skv_leave_scratch(caller);
	}
	SET_VARSIZE(digests, VARHDRSZ + len);
	relation_close(rel, AccessShareLock);
	PG_RETURN_BYTEA_P(digests);
}

/* Null for a page that is damaged on its face, and zeros for one past the end. */
Datum
securekv_source_page(PG_FUNCTION_ARGS)
{
	Relation rel = open_argument(fcinfo);
	SkvPageCopy *copy = skv_copy_page(rel, (BlockNumber) PG_GETARG_INT64(1));
	bytea *page = palloc(VARHDRSZ + BLCKSZ);

	relation_close(rel, AccessShareLock);
	if (copy->fault != NULL)
		PG_RETURN_NULL();
	SET_VARSIZE(page, VARHDRSZ + BLCKSZ);
	memcpy(VARDATA(page), copy->page.data, BLCKSZ);
	PG_RETURN_BYTEA_P(page);
}
