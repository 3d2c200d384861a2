/*
 * secure_delete.c
 *		securekv_secure_delete().
 *
 * The DELETE runs with the caller's rights.  The key travels as parameters, so it
 * appears in no query text that the server might log.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/relation.h"
#include "access/stratnum.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "parser/parse_coerce.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "cascade/preload.h"
#include "maintain/requests.h"
#include "maintain/tables.h"
#include "table/access.h"

PG_FUNCTION_INFO_V1(securekv_secure_delete);

typedef struct Key
{
	int count;
	Datum *values;
	Oid *types;
	bool *nulls;
} Key;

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

static Relation
open_primary_key(Relation table)
{
	Oid constraint;

	(void) get_primary_key_attnos(RelationGetRelid(table), true, &constraint);
	if (!OidIsValid(constraint))
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("table \"%s\" has no primary key", RelationGetRelationName(table)),
						errhint("Use DELETE, and then securekv_rekey().")));
	return index_open(get_constraint_index(constraint), AccessShareLock);
}

static void
check_key(const Key *key, Relation table, int columns)
{
	if (key->count != columns)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg_plural("the primary key of \"%s\" has %d column",
									  "the primary key of \"%s\" has %d columns", columns,
									  RelationGetRelationName(table), columns),
						errhint("Give one value for each, in the key's order.")));
	for (int i = 0; i < key->count; i++)
	{
		if (key->nulls[i])
			ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
							errmsg("a value of a primary key cannot be null")));
	}
}

/* A string is read as the column's type, as a quoted literal in a WHERE clause would be. */
static void
read_as(Oid type, Key *key, int i)
{
	Oid function;
	Oid parameter;
	bool is_varlena;
	char *text;

	if (key->types[i] == type || TypeCategory(key->types[i]) != TYPCATEGORY_STRING)
		return;
	getTypeOutputInfo(key->types[i], &function, &is_varlena);
	text = OidOutputFunctionCall(function, key->values[i]);
	getTypeInputInfo(type, &function, &parameter);
	key->values[i] = OidInputFunctionCall(function, text, parameter, -1);
	key->types[i] = type;
}

/* The equality that makes the key unique, whatever the search path holds. */
static char *
equality_of(Relation index, int column)
{
	Oid type = index->rd_opcintype[column];
	Oid oid = get_opfamily_member(index->rd_opfamily[column], type, type, BTEqualStrategyNumber);
	HeapTuple row = SearchSysCache1(OPEROID, ObjectIdGetDatum(oid));
	Form_pg_operator form;
	char *name;

	if (!HeapTupleIsValid(row))
		elog(ERROR, "index \"%s\" has no equality operator", RelationGetRelationName(index));
	form = (Form_pg_operator) GETSTRUCT(row);
	name = psprintf("OPERATOR(%s.%s)", quote_identifier(get_namespace_name(form->oprnamespace)),
					NameStr(form->oprname));
	ReleaseSysCache(row);
	return name;
}

static char *
delete_command(Relation table, Key *key)
{
	Relation index = open_primary_key(table);
	StringInfoData command;

	check_key(key, table, IndexRelationGetNumberOfKeyAttributes(index));
	initStringInfo(&command);
	appendStringInfo(&command, "DELETE FROM %s", skv_relation_name(RelationGetRelid(table)));
	for (int i = 0; i < key->count; i++)
	{
		Form_pg_attribute column =
			TupleDescAttr(RelationGetDescr(table), index->rd_index->indkey.values[i] - 1);
		Oid type = getBaseType(column->atttypid);

		read_as(type, key, i);
		appendStringInfo(&command, " %s %s", i == 0 ? "WHERE" : "AND",
						 quote_identifier(NameStr(column->attname)));

		/* No operator takes a domain over an enum. */
		if (type != column->atttypid)
			appendStringInfo(&command, "::%s",
							 format_type_extended(
								 type, -1, FORMAT_TYPE_TYPEMOD_GIVEN | FORMAT_TYPE_FORCE_QUALIFY));
		appendStringInfo(&command, " %s $%d", equality_of(index, i), i + 1);
	}
	index_close(index, NoLock);
	return command.data;
}

Datum
securekv_secure_delete(PG_FUNCTION_ARGS)
{
	Oid relid = PG_GETARG_OID(0);
	Relation table;
	char *command;
	uint64 deleted;
	Key key;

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
	command = delete_command(table, &key);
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
