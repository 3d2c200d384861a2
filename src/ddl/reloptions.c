/*
 * reloptions.c
 *		Lists of our options, and their place in pg_class.reloptions.
 *
 * There they survive rewrites, pg_dump and pg_upgrade with no help from us.
 * Whoever stores options holds at least ShareUpdateExclusiveLock on the table.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "base/version.h"
#include "ddl/reloptions.h"
#include "s3/stores.h"
#include "table/option_syntax.h"

static bool
is_ours(const DefElem *option)
{
	return option->defnamespace == NULL && skv_option_name(option->defname) != NULL;
}

static DefElem *
make_option(const char *name, const char *value)
{
	return makeDefElem(pstrdup(name), value ? (Node *) makeString(pstrdup(value)) : NULL, -1);
}

bool
skv_names_our_option(List *options)
{
	ListCell *cell;

	foreach (cell, options)
		if (is_ours(lfirst(cell)))
			return true;
	return false;
}

/* A dump, which turns this check off, may be restored on a server that has no stores. */
static void
check_store(const char *name)
{
	if (IsBinaryUpgrade)
		return;
	skv_require_update("option \"offload_to\"");
	if (check_function_bodies)
		skv_s3_require_store(name);
}

static char *
checked_value(const char *name, DefElem *option)
{
	const char *value = option->arg != NULL ? defGetString(option) : "on";
	bool names_column =
		strcmp(name, SKV_OPTION_PACK_KEY) == 0 || strcmp(name, SKV_OPTION_RETAIN_COLUMN) == 0;

	if (strcmp(name, SKV_OPTION_LOGICAL) == 0 && !IsBinaryUpgrade)
		skv_require_update("option \"logical\"");

	if (strcmp(name, SKV_OPTION_OFFLOAD_TO) == 0)
		check_store(skv_option_spelling(name, value));

	/* In pack_key = "Two words", the parser has already removed the quotes. */
	if (names_column && option->arg != NULL && IsA(option->arg, TypeName) &&
		strchr(value, ',') == NULL)
		value = quote_identifier(value);
	return skv_option_spelling(name, value);
}

List *
skv_take_options(List **options, bool reset)
{
	List *changes = NIL;
	ListCell *cell;

	foreach (cell, *options)
	{
		DefElem *option = lfirst(cell);
		const char *name = skv_option_name(option->defname);

		if (!is_ours(option))
			continue;
		if (reset && option->arg != NULL)
			ereport(ERROR, (errcode(ERRCODE_SYNTAX_ERROR),
							errmsg("RESET takes no value for option \"%s\"", name)));
		if (skv_find_option(changes, name) != NULL)
			ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
							errmsg("option \"%s\" is given more than once", name)));
		changes = lappend(changes, make_option(name, reset ? NULL : checked_value(name, option)));
		*options = foreach_delete_current(*options, cell);
	}
	return changes;
}

char *
skv_find_option(List *options, const char *name)
{
	ListCell *cell;

	foreach (cell, options)
	{
		DefElem *option = lfirst(cell);

		if (strcmp(option->defname, name) == 0 && option->arg != NULL)
			return strVal(option->arg);
	}
	return NULL;
}

List *
skv_with_option(List *options, const char *name, const char *value)
{
	List *result = NIL;
	ListCell *cell;

	foreach (cell, options)
	{
		if (strcmp(lfirst_node(DefElem, cell)->defname, name) != 0)
			result = lappend(result, lfirst(cell));
		else if (value != NULL)
		{
			result = lappend(result, make_option(name, value));
			value = NULL;
		}
	}
	return value != NULL ? lappend(result, make_option(name, value)) : result;
}

List *
skv_with_changes(List *options, List *changes)
{
	ListCell *cell;

	foreach (cell, changes)
	{
		DefElem *change = lfirst(cell);

		options =
			skv_with_option(options, change->defname, change->arg ? strVal(change->arg) : NULL);
	}
	return options;
}

static List *
stored_options(Oid relid, bool ours)
{
	List *options = NIL;
	ListCell *cell;

	foreach (cell, skv_reloptions(relid))
		if (is_ours(lfirst(cell)) == ours)
			options = lappend(options, lfirst(cell));
	return options;
}

List *
skv_our_options(Oid relid)
{
	return stored_options(relid, true);
}

void
skv_store_options(Oid relid, List *options)
{
	int column = Anum_pg_class_reloptions;
	Relation catalog;
	HeapTuple old;
	HeapTuple new;
	Datum array;
	bool isnull;

	if (equal(options, skv_our_options(relid)))
		return;
	array = transformRelOptions((Datum) 0, list_concat(stored_options(relid, false), options), NULL,
								NULL, false, false);
	isnull = array == (Datum) 0;

	catalog = table_open(RelationRelationId, RowExclusiveLock);
	old = SearchSysCacheLockedCopy1(RELOID, ObjectIdGetDatum(relid));
	if (!HeapTupleIsValid(old))
		elog(ERROR, "cache lookup failed for relation %u", relid);
	new = heap_modify_tuple_by_cols(old, RelationGetDescr(catalog), 1, &column, &array, &isnull);
	CatalogTupleUpdate(catalog, &old->t_self, new);
	UnlockTuple(catalog, &old->t_self, InplaceUpdateTupleLock);
	table_close(catalog, RowExclusiveLock);
	CommandCounterIncrement();
}
