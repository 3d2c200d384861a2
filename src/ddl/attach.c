/*
 * attach.c
 *		Tables that join a securekv parent after they were made.
 *
 * Partition managers, pg_partman among them, make a table with LIKE and then
 * attach it.  LIKE copies neither the access method nor the options.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "commands/tablecmds.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "compat.h"
#include "ddl/attach.h"
#include "ddl/defaults.h"
#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "table/option_syntax.h"

typedef struct Joining
{
	RangeVar *parent; /* NULL if the subcommand joins nothing to a parent of ours */
	RangeVar *child;
} Joining;

static Joining
joining_in(AlterTableStmt *alter, const AlterTableCmd *command)
{
	Joining joining = {0};

	if (command->subtype == AT_AttachPartition)
		joining = (Joining){alter->relation, castNode(PartitionCmd, command->def)->name};
	else if (command->subtype == AT_AddInherit)
		joining = (Joining){castNode(RangeVar, command->def), alter->relation};
	if (joining.parent != NULL &&
		!skv_takes_options(RangeVarGetRelid(joining.parent, NoLock, true)))
		joining.parent = NULL;
	return joining;
}

/* Whether a table never had a row, and has no options but those that every new one gets. */
static bool
is_blank(Oid relid)
{
	char kind = get_rel_relkind(relid);
	List *options = skv_with_option(skv_our_options(relid), SKV_OPTION_PARTITIONS, NULL);
	Relation table;
	bool empty;

	if (list_difference(options, skv_default_options()) != NIL)
		return false;
	if (kind != RELKIND_RELATION)
		return kind == RELKIND_PARTITIONED_TABLE;
	table = table_open(relid, NoLock);
	empty = !RELATION_IS_OTHER_TEMP(table) && RelationGetNumberOfBlocks(table) == 0;
	table_close(table, NoLock);
	return empty;
}

/* As a statement, so that it is checked and carried out as if the user had given it. */
static void
give_options(Oid relid, List *options)
{
	const char *schema = get_namespace_name_or_temp(get_rel_namespace(relid));
	StringInfoData sql;
	ListCell *cell;

	initStringInfo(&sql);
	appendStringInfo(&sql, "ALTER TABLE ONLY %s SET ACCESS METHOD securekv",
					 quote_qualified_identifier(schema, get_rel_name(relid)));
	foreach (cell, skv_with_option(options, SKV_OPTION_PARTITIONS, NULL))
		appendStringInfo(&sql, ", SET (%s = %s)", lfirst_node(DefElem, cell)->defname,
						 quote_literal_cstr(defGetString(lfirst(cell))));
	if (SPI_connect() != SPI_OK_CONNECT || SPI_execute(sql.data, false, 0) != SPI_OK_UTILITY)
		elog(ERROR, "could not run %s", sql.data);
	SPI_finish();
}

/* The locks are core's, in its order.  It reports a table that is missing. */
static void
make_alike(Joining joining)
{
	Oid parent = RangeVarGetRelidExtended(joining.parent, ShareUpdateExclusiveLock, RVR_MISSING_OK,
										  RangeVarCallbackOwnsRelation, NULL);
	Oid child = RangeVarGetRelidExtended(joining.child, AccessExclusiveLock, RVR_MISSING_OK,
										 RangeVarCallbackOwnsRelation, NULL);
	ListCell *cell;

	if (!skv_takes_options(parent) || !OidIsValid(child))
		return;
	foreach (cell, find_all_inheritors(child, AccessExclusiveLock, NULL))
		if (is_blank(lfirst_oid(cell)) && skv_owns_relation(lfirst_oid(cell), GetUserId()))
			give_options(lfirst_oid(cell), skv_our_options(parent));
}

/*
 * pg_dump attaches with ONLY, before it loads the rows.  A partition that it
 * restores without options had none, and must not come to expire its rows.
 */
void
skv_prepare_attach(AlterTableStmt *alter)
{
	ListCell *cell;

	if (!skv_switch_decides() || !alter->relation->inh)
		return;
	foreach (cell, alter->cmds)
	{
		Joining joining = joining_in(alter, lfirst(cell));

		if (joining.parent != NULL)
			make_alike(joining);
	}
}

static void
check_table(Oid parent, Oid relid)
{
	const char *name = get_rel_name(relid);

	if (!skv_stores_packs(relid))
		ereport(WARNING,
				(errcode(ERRCODE_WARNING),
				 errmsg("table \"%s\" keeps rows of securekv table \"%s\" in plaintext", name,
						get_rel_name(parent)),
				 errdetail("Attaching it has not changed its access method."),
				 errhint("Use ALTER TABLE ... SET ACCESS METHOD securekv.  Under "
						 "securekv.transparent an empty table is converted as it is attached.")));
	else if (skv_find_option(skv_our_options(parent), SKV_OPTION_RETAIN) != NULL &&
			 skv_find_option(skv_our_options(relid), SKV_OPTION_RETAIN) == NULL)
		ereport(WARNING,
				(errcode(ERRCODE_WARNING),
				 errmsg("rows of table \"%s\" will not expire as those of \"%s\" do", name,
						get_rel_name(parent)),
				 errdetail("Attaching it has not given it the option retain."),
				 errhint("Set the parent's options on it.  Under securekv.transparent an empty "
						 "table takes them as it is attached.")));
}

void
skv_check_attached(AlterTableStmt *alter)
{
	ListCell *command;
	ListCell *cell;

	foreach (command, alter->cmds)
	{
		Joining joining = joining_in(alter, lfirst(command));
		Oid child =
			joining.parent != NULL ? RangeVarGetRelid(joining.child, NoLock, true) : InvalidOid;

		if (!OidIsValid(child))
			continue;
		CommandCounterIncrement();
		foreach (cell, find_all_inheritors(child, NoLock, NULL))
			if (get_rel_relkind(lfirst_oid(cell)) == RELKIND_RELATION)
				check_table(RangeVarGetRelid(joining.parent, NoLock, false), lfirst_oid(cell));
	}
}
