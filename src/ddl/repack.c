/*
 * repack.c
 *		Having pg_repack rebuild a table in the table's own access method.
 *
 * pg_repack copies table N to repack.table_N, collects concurrent changes in
 * repack.log_N, and then exchanges the files.  It makes both with the default
 * method, so we choose theirs.  It also pastes the table's options into that
 * statement without quotes, where some of ours would not even parse; so they
 * are kept from it, and given to the new tables here.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "commands/extension.h"
#include "executor/functions.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "ddl/reloptions.h"
#include "ddl/repack.h"
#include "table/key.h"
#include "table/misfiled.h"
#include "table/option_syntax.h"

#define SCHEMA "repack"
#define COPY_PREFIX "table_"
#define LOG_PREFIX "log_"

static Oid
number_after(const char *prefix, const char *name)
{
	Oid number;

	if (strncmp(name, prefix, strlen(prefix)) != 0)
		return InvalidOid;
	number = atooid(name + strlen(prefix));
	return strcmp(name, psprintf("%s%u", prefix, number)) == 0 ? number : InvalidOid;
}

bool
skv_is_repack_name(const RangeVar *name)
{
	return name->schemaname != NULL && strcmp(name->schemaname, SCHEMA) == 0;
}

Oid
skv_repacked_table(const RangeVar *name)
{
	Relation table;
	Oid relid;

	if (!skv_is_repack_name(name) || !OidIsValid(get_extension_oid("pg_repack", true)))
		return InvalidOid;
	relid = number_after(COPY_PREFIX, name->relname);
	if (!OidIsValid(relid))
		relid = number_after(LOG_PREFIX, name->relname);
	if (get_rel_relkind(relid) != RELKIND_RELATION)
		return InvalidOid;
	table = table_open(relid, AccessShareLock);
	skv_refuse_misfiled(table);
	table_close(table, NoLock);
	return relid;
}

bool
skv_is_being_repacked(Oid table)
{
	Oid schema = get_namespace_oid(SCHEMA, true);

	return OidIsValid(schema) &&
		   OidIsValid(get_relname_relid(psprintf(LOG_PREFIX "%u", table), schema)) &&
		   OidIsValid(get_extension_oid("pg_repack", true));
}

/* NULL if the table has no pack key. */
static char *
spell_pack_key(Oid relid)
{
	Relation table = table_open(relid, NoLock);
	List *names = NIL;
	SkvPackKey key;

	skv_wanted_pack_key(table, &key);
	table_close(table, NoLock);
	for (int i = 0; i < key.ncolumns; i++)
		names = lappend(names, get_attname(relid, key.columns[i].attnum, false));
	return names != NIL ? skv_join_columns(names) : NULL;
}

/*
 * The copy has no primary key to take its order from.  Nor may a row expire
 * there: the log could still bring an update that renews it.
 */
List *
skv_repack_options(const RangeVar *name, Oid table)
{
	bool is_copy = OidIsValid(number_after(COPY_PREFIX, name->relname));
	List *options = skv_our_options(table);

	options = skv_with_option(options, SKV_OPTION_RETAIN, NULL);
	options = skv_with_option(options, SKV_OPTION_RETAIN_COLUMN, NULL);
	return skv_with_option(options, SKV_OPTION_PACK_KEY, is_copy ? spell_pack_key(table) : NULL);
}

bool
skv_repack_lists_options(Oid function)
{
	HeapTuple row;
	Form_pg_proc form;
	bool found;

	if (function < FirstNormalObjectId)
		return false;
	row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	if (!HeapTupleIsValid(row))
		return false;
	form = (Form_pg_proc) GETSTRUCT(row);
	found = strcmp(NameStr(form->proname), "get_storage_param") == 0 && form->pronargs == 1 &&
			form->proargtypes.values[0] == OIDOID && form->prorettype == TEXTOID &&
			!form->proretset && form->proisstrict &&
			strcmp(get_namespace_name(form->pronamespace), SCHEMA) == 0;
	ReleaseSysCache(row);
	return found;
}

/* The list has the form "name=value, ...", and ends with an option that is not ours. */
static Datum
list_other_options(PG_FUNCTION_ARGS)
{
	List *ours = skv_our_options(PG_GETARG_OID(0));
	Datum result = fmgr_sql(fcinfo);
	ListCell *cell;
	char *list;

	if (ours == NIL || fcinfo->isnull)
		return result;
	list = psprintf(", %s", TextDatumGetCString(result));
	foreach (cell, ours)
	{
		DefElem *option = lfirst(cell);
		char *item = psprintf(", %s=%s, ", option->defname, defGetString(option));
		char *start = strstr(list, item);
		const char *rest;

		if (start == NULL)
			continue;
		rest = start + strlen(item) - strlen(", ");
		memmove(start, rest, strlen(rest) + 1);
	}
	PG_RETURN_TEXT_P(cstring_to_text(list + strlen(", ")));
}

void
skv_repack_hide_options(FmgrInfo *function)
{
	if (function->fn_addr == fmgr_sql && skv_repack_lists_options(function->fn_oid))
		function->fn_addr = list_other_options;
}
