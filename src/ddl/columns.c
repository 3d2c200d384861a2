/*
 * columns.c
 *		Keeping the options that name columns in step with the columns.
 *
 * pack_key and retain_column hold names, since numbers change in a dump.  Core
 * has locked every table that comes here.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/pg_class.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "compat.h"
#include "ddl/columns.h"
#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "table/option_syntax.h"
#include "table/purge.h"

static List *
named_columns(List *options, const char *option)
{
	const char *value = skv_find_option(options, option);

	return value != NULL ? skv_split_columns(value) : NIL;
}

static List *
with_columns(List *options, const char *option, List *names)
{
	return skv_with_option(options, option, names != NIL ? skv_join_columns(names) : NULL);
}

static ListCell *
find_name(List *names, const char *name)
{
	ListCell *cell;

	foreach (cell, names)
		if (strcmp(lfirst(cell), name) == 0)
			return cell;
	return NULL;
}

static List *
with_exact_names(Relation table, List *options, const char *option)
{
	List *exact = NIL;
	ListCell *cell;

	foreach (cell, named_columns(options, option))
	{
		AttrNumber column = skv_option_column(table, lfirst(cell));
		char *name;

		if (column == InvalidAttrNumber)
			ereport(ERROR, (errcode(ERRCODE_UNDEFINED_COLUMN),
							errmsg("column \"%s\" named in option \"%s\" does not exist",
								   (char *) lfirst(cell), option),
							errhint("The option takes columns of table \"%s\".",
									RelationGetRelationName(table))));
		name = get_attname(RelationGetRelid(table), column, false);
		if (skv_is_virtual(TupleDescAttr(RelationGetDescr(table), column - 1)))
			ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
							errmsg("column \"%s\" named in option \"%s\" is virtual", name, option),
							errhint("Name a stored column.")));
		if (find_name(exact, name) != NULL)
			ereport(ERROR, (errcode(ERRCODE_DUPLICATE_COLUMN),
							errmsg("column \"%s\" appears twice in option \"%s\"", name, option)));
		exact = lappend(exact, name);
	}
	return with_columns(options, option, exact);
}

static void
check_retention(Relation table, List *options)
{
	List *names = named_columns(options, SKV_OPTION_RETAIN_COLUMN);
	bool retains = skv_find_option(options, SKV_OPTION_RETAIN) != NULL;

	if (retains && table->rd_rel->relkind == RELKIND_MATVIEW)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("option \"retain\" does not apply to a materialized view"),
						errhint("Leave old rows out of its query instead.")));
	if (retains && names == NIL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("option \"retain\" needs option \"retain_column\""),
						errhint("Name the date or timestamp column that gives a row's age.")));
	if (names != NIL && !skv_is_time_column(table, skv_option_column(table, linitial(names))))
		ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
						errmsg("column \"%s\" named in option \"retain_column\" has the wrong type",
							   (char *) linitial(names)),
						errhint("The option takes a date or timestamp column.")));
}

static void
check_offloading(Relation table, List *options)
{
	if (skv_find_option(options, SKV_OPTION_OFFLOAD_AFTER) == NULL)
		return;
	if (skv_find_option(options, SKV_OPTION_OFFLOAD_TO) == NULL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("option \"offload_after\" needs option \"offload_to\""),
						errhint("Name a store of securekv.object_stores, or reset both options.")));
	if (table->rd_rel->relpersistence == RELPERSISTENCE_TEMP)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("option \"offload_after\" does not apply to a temporary table")));
}

void
skv_check_option_columns(Oid relid)
{
	Relation table = relation_open(relid, AccessShareLock);
	List *options = skv_our_options(relid);

	if (table->rd_rel->relkind != RELKIND_PARTITIONED_TABLE &&
		skv_find_option(options, SKV_OPTION_PARTITIONS) != NULL)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("option \"partitions\" applies only to partitioned tables")));
	options = with_exact_names(table, options, SKV_OPTION_PACK_KEY);
	options = with_exact_names(table, options, SKV_OPTION_RETAIN_COLUMN);
	check_retention(table, options);
	check_offloading(table, options);
	relation_close(table, NoLock);
	skv_store_options(relid, options);
}

void
skv_column_added(Oid relid)
{
	Relation table;

	if (!skv_stores_packs(relid))
		return;
	table = relation_open(relid, NoLock);
	skv_table_before_add_column(table);
	relation_close(table, NoLock);
}

static bool
names_column(List *options, const char *option, const char *name)
{
	return find_name(named_columns(options, option), name) != NULL;
}

/* Replaces a name in an option, or removes it if the new name is NULL. */
static List *
with_new_name(List *options, const char *option, const char *old_name, char *new_name)
{
	List *names = named_columns(options, option);
	ListCell *cell = find_name(names, old_name);

	if (cell == NULL)
		return options;
	if (new_name != NULL)
		lfirst(cell) = new_name;
	else
		names = list_delete_cell(names, cell);
	return with_columns(options, option, names);
}

static bool
changes_a_type(Node *tree)
{
	ListCell *cell;

	if (!IsA(tree, AlterTableStmt))
		return false;
	foreach (cell, ((AlterTableStmt *) tree)->cmds)
		if (lfirst_node(AlterTableCmd, cell)->subtype == AT_AlterColumnType)
			return true;
	return false;
}

void
skv_column_altered(SkvStatement *statement, Oid relid, AttrNumber column)
{
	List *options = skv_our_options(relid);
	char *name;

	/* Any column may be one that the rows are still ordered by. */
	if (changes_a_type(statement->tree) && skv_stores_packs(relid))
		skv_statement_note(statement, &statement->aftermath.reorder, relid);
	if (options == NIL || (name = get_attname(relid, column, true)) == NULL)
		return;
	if (IsA(statement->tree, RenameStmt))
	{
		char *new_name = ((RenameStmt *) statement->tree)->newname;

		options = with_new_name(options, SKV_OPTION_PACK_KEY, name, new_name);
		options = with_new_name(options, SKV_OPTION_RETAIN_COLUMN, name, new_name);
		skv_store_options(relid, options);
	}
	else if (changes_a_type(statement->tree))
		skv_statement_note(statement, &statement->aftermath.options, relid);
}

void
skv_column_dropping(SkvStatement *statement, Oid relid, AttrNumber column)
{
	List *options = skv_our_options(relid);
	char *name;

	if (skv_stores_packs(relid))
		skv_statement_note(statement, &statement->aftermath.reorder, relid);
	if (options == NIL)
		return;
	name = get_attname(relid, column, false);
	options = with_new_name(options, SKV_OPTION_PACK_KEY, name, NULL);
	if (names_column(options, SKV_OPTION_RETAIN_COLUMN, name))
	{
		if (skv_find_option(options, SKV_OPTION_RETAIN) != NULL)
			ereport(NOTICE, (errmsg("table \"%s\" no longer deletes old rows", get_rel_name(relid)),
							 errdetail("Column \"%s\" was its retain_column.", name)));
		options = skv_with_option(options, SKV_OPTION_RETAIN_COLUMN, NULL);
		options = skv_with_option(options, SKV_OPTION_RETAIN, NULL);
	}
	skv_store_options(relid, options);
}
