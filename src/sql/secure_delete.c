/*
 * secure_delete.c
 *		securekv_secure_delete().
 *
 * The DELETE runs with the caller's rights.  The key travels as parameters, so it
 * appears in no query text that the server might log.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/preload.h"
#include "maintain/requests.h"
#include "maintain/tables.h"
#include "sql/primary_key.h"
#include "table/access.h"

PG_FUNCTION_INFO_V1(securekv_secure_delete);

/* A row that was deleted from a heap partition or child would not be erased. */
static void
check_all_ours(Oid relid)
{
	ListCell *cell;

	foreach (cell, find_all_inheritors(relid, AccessShareLock, NULL))
	{
		Relation table = relation_open(lfirst_oid(cell), NoLock);

		if (table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE && !skv_is_our_table(table))
			ereport(ERROR,
					(errcode(ERRCODE_WRONG_OBJECT_TYPE),
					 errmsg("\"%s\" is not a securekv table", RelationGetRelationName(table)),
					 errhint("Only rows of securekv tables can be erased.")));
		relation_close(table, NoLock);
	}
}

Datum
securekv_secure_delete(PG_FUNCTION_ARGS)
{
	Oid relid = PG_GETARG_OID(0);
	Relation table;
	char *command;
	uint64 deleted;
	SkvKeyArguments key;

	skv_require_preload();
	if (PG_ARGISNULL(0))
		ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("table cannot be null")));
	if (pg_class_aclcheck(relid, GetUserId(), ACL_DELETE) != ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV, get_relkind_objtype(get_rel_relkind(relid)),
					   get_rel_name(relid));
	key.count = extract_variadic_args(fcinfo, 1, true, &key.values, &key.types, &key.nulls);

	table = try_relation_open(relid, RowExclusiveLock);
	if (table == NULL)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("relation with OID %u does not exist", relid)));
	check_all_ours(relid);
	command =
		psprintf("DELETE FROM %s%s", skv_relation_name(relid),
				 skv_primary_key_condition(table, &key, "Use DELETE, and then securekv_rekey()."));
	relation_close(table, NoLock);

	SPI_connect();
	if (SPI_execute_with_args(command, key.count, key.types, key.values, NULL, false, 0) < 0)
		elog(ERROR, "could not delete from table %u", relid);
	deleted = SPI_processed;
	SPI_finish();

	if (deleted > 0)
		skv_request_rekey();
	PG_RETURN_INT64((int64) deleted);
}
