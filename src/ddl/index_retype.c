/*
 * index_retype.c
 *		Letting ALTER COLUMN TYPE define our indexes anew.
 *
 * Core prints the definition of each index on the column, drops the index, and
 * runs that definition, with no hook in between; and securekv_btree has no
 * operator classes to run it with.  So the catalog calls those indexes btrees
 * for the rest of their short lives.  The table is locked exclusively, and btree
 * refuses their files, so nothing can reach them as btrees meanwhile.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"
#include "catalog/pg_inherits.h"
#include "commands/tablecmds.h"
#include "optimizer/optimizer.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "ddl/index_retype.h"
#include "ddl/index_swap.h"
#include "ddl/method.h"
#include "index/index.h"

static List *
retyped_columns(AlterTableStmt *alter)
{
	List *names = NIL;
	ListCell *cell;

	foreach (cell, alter->cmds)
		if (lfirst_node(AlterTableCmd, cell)->subtype == AT_AlterColumnType)
			names = lappend(names, lfirst_node(AlterTableCmd, cell)->name);
	return names;
}

static List *
tables_of_type(Oid type)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	List *tables = NIL;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_class_reloftype, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(type));
	scan = systable_beginscan(catalog, InvalidOid, false, NULL, 1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
		tables = lappend_oid(tables, ((Form_pg_class) GETSTRUCT(tuple))->oid);
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return tables;
}

/* Our tables among those that a change to a table or composite type reaches. */
static List *
our_tables_under(Oid relid, LOCKMODE lock)
{
	List *roots = get_rel_relkind(relid) == RELKIND_COMPOSITE_TYPE
					  ? tables_of_type(get_rel_type_id(relid))
					  : list_make1_oid(relid);
	List *ours = NIL;
	ListCell *root;
	ListCell *cell;

	if (!OidIsValid(relid))
		return NIL;
	foreach (root, roots)
	{
		if (lock != NoLock)
			LockRelationOid(lfirst_oid(root), lock);
		foreach (cell, find_all_inheritors(lfirst_oid(root), lock, NULL))
			if (skv_stores_packs(lfirst_oid(cell)))
				ours = lappend_oid(ours, lfirst_oid(cell));
	}
	return ours;
}

/* Reads the stored tree: the relation cache's has been simplified, and may have lost a column. */
static void
add_columns_in(Relation index, AttrNumber catalog_column, Bitmapset **columns)
{
	bool isnull;
	Datum source = SysCacheGetAttr(INDEXRELID, index->rd_indextuple, catalog_column, &isnull);

	if (!isnull)
		pull_varattnos(stringToNode(TextDatumGetCString(source)), 1, columns);
}

static bool
uses_any_column(Relation index, List *names)
{
	Form_pg_index form = index->rd_index;
	Bitmapset *used = NULL;
	ListCell *cell;

	for (int i = 0; i < form->indnatts; i++)
		used = bms_add_member(used, form->indkey.values[i] - FirstLowInvalidHeapAttributeNumber);
	add_columns_in(index, Anum_pg_index_indexprs, &used);
	add_columns_in(index, Anum_pg_index_indpred, &used);
	foreach (cell, names)
	{
		AttrNumber attnum = get_attnum(form->indrelid, lfirst(cell));

		if (attnum > 0 && bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, used))
			return true;
	}
	return false;
}

static List *
add_doomed_indexes(List *doomed, Oid relid, List *names)
{
	Relation table = relation_open(relid, NoLock);
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
	{
		Relation index = index_open(lfirst_oid(cell), AccessExclusiveLock);

		if (skv_is_our_index(index) && uses_any_column(index, names))
			doomed = list_append_unique_oid(doomed, RelationGetRelid(index));
		index_close(index, NoLock);
	}
	relation_close(table, NoLock);
	return doomed;
}

List *
skv_before_retype(Node *tree)
{
	AlterTableStmt *alter = IsA(tree, AlterTableStmt) ? (AlterTableStmt *) tree : NULL;
	List *names = alter != NULL ? retyped_columns(alter) : NIL;
	List *doomed = NIL;
	ListCell *cell;
	Oid relid;

	if (names == NIL ||
		our_tables_under(RangeVarGetRelid(alter->relation, NoLock, true), NoLock) == NIL)
		return NIL;
	relid = AlterTableLookupRelation(alter, AccessExclusiveLock);
	foreach (cell, our_tables_under(relid, AccessExclusiveLock))
		doomed = add_doomed_indexes(doomed, lfirst_oid(cell), names);
	foreach (cell, doomed)
		skv_store_index_method(lfirst_oid(cell), BTREE_AM_OID);
	CommandCounterIncrement();
	return doomed;
}

void
skv_after_retype(List *indexes)
{
	ListCell *cell;

	if (indexes != NIL)
		CommandCounterIncrement();
	foreach (cell, indexes)
		if (SearchSysCacheExists1(RELOID, ObjectIdGetDatum(lfirst_oid(cell))))
			elog(ERROR, "index \"%s\" was not defined anew when its column changed type",
				 get_rel_name(lfirst_oid(cell)));
}
