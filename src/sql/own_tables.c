/*
 * own_tables.c
 *		Opening the tables that a call names.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "compat.h"
#include "sql/own_tables.h"
#include "table/access.h"

static int64
work_on(Relation table, SkvTableWork work, void *arg)
{
	if (RELATION_IS_OTHER_TEMP(table))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot access temporary tables of other sessions")));
	return work(table, arg);
}

/* One partition is locked at a time, and those that are not ours are passed by. */
static int64
work_on_partitions(Oid parent, SkvTableWork work, void *arg)
{
	int64 count = 0;
	ListCell *cell;

	foreach (cell, find_all_inheritors(parent, NoLock, NULL))
	{
		Relation table = try_relation_open(lfirst_oid(cell), ShareUpdateExclusiveLock);

		if (table == NULL)
			continue;
		if (table->rd_rel->relkind == RELKIND_RELATION && skv_is_our_table(table))
			count += work_on(table, work, arg);
		relation_close(table, ShareUpdateExclusiveLock);
	}
	return count;
}

int64
skv_on_own_tables(Oid relid, SkvTableWork work, void *arg)
{
	Relation table;
	int64 count;

	if (!skv_owns_relation(relid, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(relid)),
					   get_rel_name(relid));
	if (get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE)
		return work_on_partitions(relid, work, arg);

	table = try_relation_open(relid, ShareUpdateExclusiveLock);
	if (table == NULL)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("relation with OID %u does not exist", relid)));
	if (!skv_is_our_table(table))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not a securekv table", RelationGetRelationName(table)),
						errhint("Name a table; its indexes are merged with it.")));
	count = work_on(table, work, arg);
	relation_close(table, ShareUpdateExclusiveLock);
	return count;
}
