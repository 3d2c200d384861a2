/*
 * merge.c
 *		securekv_merge().
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/preload.h"
#include "compat.h"
#include "table/access.h"
#include "table/merge.h"

PG_FUNCTION_INFO_V1(securekv_merge);

static int64
merge_table(Relation table)
{
	if (RELATION_IS_OTHER_TEMP(table))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot merge temporary tables of other sessions")));
	return skv_table_merge_all(table);
}

/* One partition is locked at a time, and those that are not ours are passed by. */
static int64
merge_partitions(Oid parent)
{
	int64 merged = 0;
	ListCell *cell;

	foreach (cell, find_all_inheritors(parent, NoLock, NULL))
	{
		Relation table = try_relation_open(lfirst_oid(cell), ShareUpdateExclusiveLock);

		if (table == NULL)
			continue;
		if (table->rd_rel->relkind == RELKIND_RELATION && skv_is_our_table(table))
			merged += merge_table(table);
		relation_close(table, ShareUpdateExclusiveLock);
	}
	return merged;
}

Datum
securekv_merge(PG_FUNCTION_ARGS)
{
	Oid relid = PG_GETARG_OID(0);
	Relation table;
	int64 merged;

	skv_require_preload();
	PreventCommandDuringRecovery("securekv_merge()");
	if (!skv_owns_relation(relid, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(relid)),
					   get_rel_name(relid));
	if (get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE)
		PG_RETURN_INT64(merge_partitions(relid));

	table = try_relation_open(relid, ShareUpdateExclusiveLock);
	if (table == NULL)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("relation with OID %u does not exist", relid)));
	if (!skv_is_our_table(table))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a securekv table", RelationGetRelationName(table)),
						errhint("Name a table; its indexes are merged with it.")));
	merged = merge_table(table);
	relation_close(table, ShareUpdateExclusiveLock);
	PG_RETURN_INT64(merged);
}
