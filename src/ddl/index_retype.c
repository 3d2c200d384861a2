/*
 * index_retype.c
 *		Letting ALTER COLUMN TYPE define our indexes anew.
 *
 * Core prints the definition of each index on the column, drops the index, and
 * runs that definition, with no hook in between; and our methods have no
 * operator classes to run it with.  So the catalog gives those indexes stock methods
 * for the rest of their short lives.  No other session can open them, and in this
 * one a disguise keeps their routines ours, should an event trigger use them.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_inherits.h"
#include "commands/tablecmds.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "base/catalog.h"
#include "compat.h"
#include "ddl/disguise.h"
#include "ddl/index_retype.h"
#include "ddl/index_swap.h"
#include "ddl/method.h"
#include "index/methods.h"

static List *
retyping_commands(AlterTableStmt *alter)
{
	List *commands = NIL;
	ListCell *cell;

	foreach (cell, alter->cmds)
		if (skv_redefines_indexes(lfirst_node(AlterTableCmd, cell)->subtype))
			commands = lappend(commands, lfirst(cell));
	return commands;
}

static const SkvOidQuery tables_of_type = {RelationRelationId, InvalidOid, Anum_pg_class_reloftype,
										   Anum_pg_class_oid};

/* The tables that a change to a table or composite type reaches. */
static List *
tables_under(Oid relid, LOCKMODE lock)
{
	List *roots = get_rel_relkind(relid) == RELKIND_COMPOSITE_TYPE
					  ? skv_catalog_oids(tables_of_type, get_rel_type_id(relid))
					  : list_make1_oid(relid);
	List *tables = NIL;
	ListCell *cell;

	foreach (cell, roots)
	{
		if (lock != NoLock)
			LockRelationOid(lfirst_oid(cell), lock);
		tables = list_concat(tables, find_all_inheritors(lfirst_oid(cell), lock, NULL));
	}
	return tables;
}

/* A constraint's index depends on its plain columns only through the constraint. */
static List *
add_indexes_on_column(List *indexes, Oid table, AttrNumber attnum)
{
	Relation catalog = table_open(DependRelationId, AccessShareLock);
	ScanKeyData keys[3];
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&keys[0], Anum_pg_depend_refclassid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(RelationRelationId));
	ScanKeyInit(&keys[1], Anum_pg_depend_refobjid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(table));
	ScanKeyInit(&keys[2], Anum_pg_depend_refobjsubid, BTEqualStrategyNumber, F_INT4EQ,
				Int32GetDatum(attnum));
	scan = systable_beginscan(catalog, DependReferenceIndexId, true, NULL, lengthof(keys), keys);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_depend dependent = (Form_pg_depend) GETSTRUCT(tuple);
		Oid index = InvalidOid;

		if (dependent->classid == RelationRelationId)
			index = dependent->objid;
		else if (dependent->classid == ConstraintRelationId)
			index = get_constraint_index(dependent->objid);
		if (skv_sealed_method_by_oid(skv_relation_method(index)) != NULL)
			indexes = list_append_unique_oid(indexes, index);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return indexes;
}

static List *
doomed_indexes(Oid relid, List *commands, LOCKMODE lock)
{
	List *indexes = NIL;
	ListCell *table;
	ListCell *cell;

	if (!OidIsValid(relid))
		return NIL;
	foreach (table, tables_under(relid, lock))
		foreach (cell, commands)
		{
			const AlterTableCmd *command = lfirst(cell);
			AttrNumber attnum = get_attnum(lfirst_oid(table), command->name);

			/* A new expression for a virtual column changes nothing that is stored. */
			if (attnum > 0 &&
				(command->subtype == AT_AlterColumnType ||
				 get_attgenerated(lfirst_oid(table), attnum) == ATTRIBUTE_GENERATED_STORED))
				indexes = add_indexes_on_column(indexes, lfirst_oid(table), attnum);
		}
	return indexes;
}

List *
skv_before_retype(Node *tree)
{
	AlterTableStmt *alter = IsA(tree, AlterTableStmt) ? (AlterTableStmt *) tree : NULL;
	List *commands = alter != NULL ? retyping_commands(alter) : NIL;
	List *redefined = NIL;
	ListCell *cell;
	Oid relid;

	if (commands == NIL)
		return NIL;

	/* Even with no index yet, a table of ours may get one before we have the lock. */
	relid = RangeVarGetRelid(alter->relation, NoLock, true);
	if (!skv_stores_packs(relid) && doomed_indexes(relid, commands, NoLock) == NIL)
		return NIL;

	relid = AlterTableLookupRelation(alter, AccessExclusiveLock);
	foreach (cell, doomed_indexes(relid, commands, AccessExclusiveLock))
	{
		SkvRedefined *old = palloc(sizeof(SkvRedefined));

		/* An index on a field of a column of this table's row type is another table's. */
		old->index = lfirst_oid(cell);
		old->table = IndexGetRelation(old->index, false);
		LockRelationOid(old->table, AccessExclusiveLock);
		LockRelationOid(old->index, AccessExclusiveLock);
		old->name = get_rel_name(old->index);
		redefined = lappend(redefined, old);
		skv_disguise_index(old->index);
		skv_store_index_method(old->index, skv_stock_method_oid(skv_relation_method(old->index)));
	}
	CommandCounterIncrement();
	return redefined;
}

void
skv_after_retype(List *indexes)
{
	ListCell *cell;

	if (indexes != NIL)
		CommandCounterIncrement();
	foreach (cell, indexes)
	{
		const SkvRedefined *old = lfirst(cell);

		if (SearchSysCacheExists1(RELOID, ObjectIdGetDatum(old->index)))
			elog(ERROR, "index \"%s\" was not defined anew when its column changed type",
				 old->name);
	}
}
