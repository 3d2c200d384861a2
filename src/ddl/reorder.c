/*
 * reorder.c
 *		Rewriting a table whose pack key has changed.
 *
 * The rewrite is VACUUM FULL's, which keeps old row versions for old snapshots
 * and stores them all under the key that the catalog asks for.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_constraint.h"
#include "commands/cluster.h"
#include "commands/tablecmds.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "compat.h"
#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "ddl/reorder.h"
#include "table/companion.h"
#include "table/option_syntax.h"

void
skv_reorder(Oid relid)
{
	ClusterParams params = {0};
	Relation table;
	bool needed;

	/* pg_upgrade brings files that match the finished schema, and has fixed their names. */
	if (IsBinaryUpgrade || !skv_stores_packs(relid))
		return;
	table = relation_open(relid, AccessExclusiveLock);
	needed = !RELATION_IS_OTHER_TEMP(table) && skv_pack_key_needs_rewrite(table);
	if (needed)
		CheckTableNotInUse(table, "ALTER TABLE");
	relation_close(table, NoLock);
	if (!needed)
		return;
	skv_rewrite_table(relid, &params);
	CommandCounterIncrement();
}

/* The columns of the primary key that a statement adds, if it does nothing else. */
static List *
added_primary_key(AlterTableStmt *alter)
{
	AlterTableCmd *command = list_length(alter->cmds) == 1 ? linitial(alter->cmds) : NULL;
	Constraint *constraint;

	if (command == NULL || command->subtype != AT_AddConstraint || !IsA(command->def, Constraint))
		return NIL;
	constraint = (Constraint *) command->def;
	return constraint->contype == CONSTR_PRIMARY ? constraint->keys : NIL;
}

/* A pack_key that stands for those columns; NULL if they will order no rows, or are wrong. */
static char *
equivalent_pack_key(Oid relid, List *columns)
{
	Relation table = relation_open(relid, NoLock);
	bool empty = RelationGetNumberOfBlocks(table) == 0;
	SkvPackKey key;
	List *names = NIL;
	ListCell *cell;

	skv_wanted_pack_key(table, &key);
	relation_close(table, NoLock);
	if (empty || key.ncolumns > 0 || list_length(columns) > INDEX_MAX_KEYS ||
		list_length(list_concat_unique(NIL, columns)) != list_length(columns))
		return NULL;
	foreach (cell, columns)
	{
		if (get_attnum(relid, strVal(lfirst(cell))) <= 0)
			return NULL;
		names = lappend(names, strVal(lfirst(cell)));
	}
	return skv_join_columns(names);
}

void
skv_reorder_ahead(AlterTableStmt *alter)
{
	List *columns = added_primary_key(alter);
	List *options;
	char *pack_key;
	Oid relid;

	if (columns == NIL || !skv_stores_packs(RangeVarGetRelid(alter->relation, NoLock, true)))
		return;
	relid = AlterTableLookupRelation(alter, AccessExclusiveLock);
	if (!skv_stores_packs(relid) || (pack_key = equivalent_pack_key(relid, columns)) == NULL)
		return;
	options = skv_our_options(relid);
	skv_store_options(relid, skv_with_option(options, SKV_OPTION_PACK_KEY, pack_key));
	skv_reorder(relid);
	skv_store_options(relid, options);
}

Oid
skv_primary_key_table(Oid constraint)
{
	HeapTuple tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(constraint));
	Form_pg_constraint form;
	Oid table;

	if (!HeapTupleIsValid(tuple))
		return InvalidOid;
	form = (Form_pg_constraint) GETSTRUCT(tuple);
	table = form->contype == CONSTRAINT_PRIMARY ? form->conrelid : InvalidOid;
	ReleaseSysCache(tuple);
	return table;
}
