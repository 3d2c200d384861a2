/*
 * primary_key.c
 *		The WHERE clause for a primary key.
 *
 * The key travels as parameters, so it appears in no query text that the server
 * might log.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/stratnum.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "parser/parse_coerce.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "sql/primary_key.h"

static Relation
open_primary_key(Relation table, const char *hint)
{
	Oid constraint;

	(void) get_primary_key_attnos(RelationGetRelid(table), true, &constraint);
	if (!OidIsValid(constraint))
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("table \"%s\" has no primary key", RelationGetRelationName(table)),
						errhint("%s", hint)));
	return index_open(get_constraint_index(constraint), AccessShareLock);
}

static void
check_key(const SkvKeyArguments *key, Relation table, int columns)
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
read_as(Oid type, SkvKeyArguments *key, int i)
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

char *
skv_primary_key_condition(Relation table, SkvKeyArguments *key, const char *hint)
{
	Relation index = open_primary_key(table, hint);
	StringInfoData condition;

	check_key(key, table, IndexRelationGetNumberOfKeyAttributes(index));
	initStringInfo(&condition);
	for (int i = 0; i < key->count; i++)
	{
		Form_pg_attribute column =
			TupleDescAttr(RelationGetDescr(table), index->rd_index->indkey.values[i] - 1);
		Oid type = getBaseType(column->atttypid);

		read_as(type, key, i);
		appendStringInfo(&condition, " %s %s", i == 0 ? "WHERE" : "AND",
						 quote_identifier(NameStr(column->attname)));

		/* No operator takes a domain over an enum. */
		if (type != column->atttypid)
			appendStringInfo(&condition, "::%s",
							 format_type_extended(
								 type, -1, FORMAT_TYPE_TYPEMOD_GIVEN | FORMAT_TYPE_FORCE_QUALIFY));
		appendStringInfo(&condition, " %s $%d", equality_of(index, i), i + 1);
	}
	index_close(index, NoLock);
	return condition.data;
}
