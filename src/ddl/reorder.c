/*
 * reorder.c
 *		Rewriting a table whose pack key has changed.
 *
 * The rewrite is VACUUM FULL's, which keeps old row versions for old snapshots
 * and stores them all under the key that the catalog asks for.
 *
 * It takes an exclusive lock for long, so it is done only if the order was asked
 * for or the old one is no longer possible.  Otherwise the rows keep their order
 * until some other rewrite; readers go by the stored key in any case.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relation.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_constraint.h"
#include "commands/cluster.h"
#include "commands/event_trigger.h"
#include "commands/tablecmds.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/bufmgr.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "compat.h"
#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "ddl/reorder.h"
#include "table/companion.h"
#include "table/option_syntax.h"

/* What a statement says of a table's order; each overrules those before it. */
typedef enum Intent
{
	INTENT_NONE,
	INTENT_INCIDENTAL, /* the primary key changed, by a command that is quick on heap */
	INTENT_PRIMARY_KEY,
	INTENT_PACK_KEY
} Intent;

static bool
builds_primary_key(const Node *node)
{
	const Constraint *constraint = (const Constraint *) node;

	return node != NULL && IsA(node, Constraint) && constraint->contype == CONSTR_PRIMARY &&
		   constraint->indexname == NULL;
}

static Intent
intent_of_command(const AlterTableCmd *command)
{
	ListCell *cell;

	if (command->subtype == AT_SetRelOptions || command->subtype == AT_ResetRelOptions)
		foreach (cell, (List *) command->def)
			if (pg_strcasecmp(lfirst_node(DefElem, cell)->defname, SKV_OPTION_PACK_KEY) == 0)
				return INTENT_PACK_KEY;
	if (command->subtype == AT_AddColumn)
		foreach (cell, castNode(ColumnDef, command->def)->constraints)
			if (builds_primary_key(lfirst(cell)))
				return INTENT_PRIMARY_KEY;
	if (command->subtype == AT_AddConstraint && builds_primary_key(command->def))
		return INTENT_PRIMARY_KEY;
	return command->subtype == AT_DropConstraint ? INTENT_INCIDENTAL : INTENT_NONE;
}

static Intent
intent_of(const Node *tree)
{
	Intent intent = INTENT_NONE;
	ListCell *cell;

	if (IsA(tree, AlterTableStmt))
		foreach (cell, ((const AlterTableStmt *) tree)->cmds)
			intent = Max(intent, intent_of_command(lfirst(cell)));
	return intent;
}

/* A rewrite also builds invalid indexes, which may fail as they did before. */
static bool
rewrite_could_fail(Relation table)
{
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
		if (!get_index_isvalid(lfirst_oid(cell)))
			return true;
	return table->rd_refcnt > 1 || AfterTriggerPendingOnRel(RelationGetRelid(table));
}

/* Whether a rollback would take away a column of the key, or give it another type. */
static bool
has_uncommitted_column(Relation table, const SkvPackKey *key)
{
	Relation catalog = relation_open(AttributeRelationId, AccessShareLock);
	Snapshot committed;
	int kept = 0;
	ScanKeyData owner;
	SysScanDesc scan;
	HeapTuple row;

	PushCopiedSnapshot(GetLatestSnapshot());
	committed = GetActiveSnapshot();
	committed->curcid = FirstCommandId;
	ScanKeyInit(&owner, Anum_pg_attribute_attrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(RelationGetRelid(table)));
	scan = systable_beginscan(catalog, AttributeRelidNumIndexId, true, committed, 1, &owner);
	while (HeapTupleIsValid(row = systable_getnext(scan)))
	{
		Form_pg_attribute column = (Form_pg_attribute) GETSTRUCT(row);

		for (int i = 0; i < key->ncolumns; i++)
			kept += column->attnum == key->columns[i].attnum &&
					column->atttypid ==
						TupleDescAttr(RelationGetDescr(table), column->attnum - 1)->atttypid;
	}
	systable_endscan(scan);
	PopActiveSnapshot();
	relation_close(catalog, AccessShareLock);
	return kept < key->ncolumns;
}

/*
 * The first write fixes the key, and in storage older than this subtransaction a
 * rollback could not unfix it.  That is only harmful if its columns go back too.
 */
static bool
renews_empty_storage(Relation table, const SkvPackKey *wanted, Intent intent)
{
	SubTransactionId current = GetCurrentSubTransactionId();

	return table->rd_createSubid != current && skv_last_new_file_subid(table) != current &&
		   ((intent != INTENT_NONE && !rewrite_could_fail(table)) ||
			has_uncommitted_column(table, wanted));
}

static bool
reorders_rows(Relation table, const SkvPackKey *stored, Intent intent)
{
	SkvPackKey wanted;

	skv_wanted_pack_key(table, &wanted);
	if (memcmp(stored, &wanted, sizeof(wanted)) == 0)
		return false;
	if (intent == INTENT_PACK_KEY || !skv_pack_key_is_sound(table, stored) ||
		(intent == INTENT_PRIMARY_KEY && !rewrite_could_fail(table)))
		return true;
	if (intent != INTENT_NONE)
		ereport(
			NOTICE,
			(errmsg("table \"%s\" keeps its rows in their present order",
					RelationGetRelationName(table)),
			 errhint("VACUUM FULL rewrites it in the order of its primary key, if it has one.")));
	return false;
}

/* Core's own state for event triggers ended with its part of the statement. */
static void
fire_rewrite_triggers(Oid relid)
{
	AlterTableStmt *alter = makeNode(AlterTableStmt);
	bool began = EventTriggerBeginCompleteQuery();

	alter->objtype = OBJECT_TABLE;
	alter->relation =
		makeRangeVar(get_namespace_name(get_rel_namespace(relid)), get_rel_name(relid), -1);
	PG_TRY();
	{
		EventTriggerTableRewrite((Node *) alter, relid, AT_REWRITE_ACCESS_METHOD);
	}
	PG_FINALLY();
	{
		if (began)
			EventTriggerEndCompleteQuery();
	}
	PG_END_TRY();
}

static void
reorder(Oid relid, Intent intent)
{
	ClusterParams params = {0};
	SkvPackKey key;
	Relation table;
	bool has_rows = false;
	bool needed = false;

	/* pg_upgrade brings files that match the finished schema, and has fixed their names. */
	if (IsBinaryUpgrade || !skv_stores_packs(relid))
		return;
	table = relation_open(relid, AccessExclusiveLock);
	if (!RELATION_IS_OTHER_TEMP(table))
	{
		has_rows = skv_stored_pack_key(table, &key);
		needed = has_rows ? reorders_rows(table, &key, intent)
						  : renews_empty_storage(table, &key, intent);
	}
	if (needed)
		CheckTableNotInUse(table, "ALTER TABLE");
	relation_close(table, NoLock);
	if (!needed)
		return;
	if (has_rows)
		fire_rewrite_triggers(relid);
	skv_rewrite_table(relid, &params);
	CommandCounterIncrement();
}

void
skv_reorder_tables(Node *tree, const SkvAftermath *aftermath)
{
	Intent intent = intent_of(tree);
	List *keyed = NIL;
	ListCell *cell;

	foreach (cell, aftermath->constraints)
		keyed = lappend_oid(keyed, skv_primary_key_table(lfirst_oid(cell)));
	foreach (cell, list_concat_unique_oid(list_concat_unique_oid(NIL, keyed), aftermath->reorder))
		reorder(lfirst_oid(cell),
				list_member_oid(keyed, lfirst_oid(cell)) ? Max(intent, INTENT_INCIDENTAL) : intent);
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
	bool unfit = RelationGetNumberOfBlocks(table) == 0 || rewrite_could_fail(table);
	SkvPackKey key;
	List *names = NIL;
	ListCell *cell;

	skv_wanted_pack_key(table, &key);
	relation_close(table, NoLock);
	if (unfit || key.ncolumns > 0 || list_length(columns) > INDEX_MAX_KEYS ||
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
	reorder(relid, INTENT_PRIMARY_KEY);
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
