/*
 * alter.c
 *		Options and access methods in ALTER TABLE.
 *
 * Our options change before core starts, so that indexes and rewrites in the
 * same statement obey the new ones.  On a partitioned table the changes reach
 * its securekv partitions too, unless ONLY is given.
 *
 * When core changes an option of its own, it validates all that are stored, and
 * would reject ours.  So its SET and RESET subcommands are moved to the front,
 * behind one that resets ours, and ours are put back when the last has run.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "commands/tablecmds.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "ddl/alter.h"
#include "ddl/defaults.h"
#include "ddl/method.h"
#include "ddl/refile.h"
#include "ddl/reloptions.h"
#include "table/option_syntax.h"
#include "table/whose.h"

static bool
changes_options(const AlterTableCmd *command)
{
	return command->subtype == AT_SetRelOptions || command->subtype == AT_ResetRelOptions;
}

static AlterTableCmd *
method_command(AlterTableStmt *alter)
{
	ListCell *cell;

	foreach (cell, alter->cmds)
		if (lfirst_node(AlterTableCmd, cell)->subtype == AT_SetAccessMethod)
			return lfirst(cell);
	return NULL;
}

bool
skv_alter_concerns_us(Node *tree)
{
	ListCell *cell;

	if (!IsA(tree, AlterTableStmt))
		return false;
	foreach (cell, ((AlterTableStmt *) tree)->cmds)
		if (changes_options(lfirst(cell)))
			return true;
	return method_command((AlterTableStmt *) tree) != NULL;
}

/* Whether the statement names this option, or any of ours if the name is NULL. */
static bool
names_option(AlterTableStmt *alter, const char *name)
{
	ListCell *cell;
	ListCell *option;

	foreach (cell, alter->cmds)
	{
		AlterTableCmd *command = lfirst(cell);

		if (!changes_options(command))
			continue;
		if (name == NULL && command->subtype == AT_SetRelOptions &&
			skv_names_our_option((List *) command->def))
			return true;
		foreach (option, (List *) command->def)
			if (name != NULL && pg_strcasecmp(lfirst_node(DefElem, option)->defname, name) == 0)
				return true;
	}
	return false;
}

/* Takes our options out of the subcommands, and drops those that are left empty. */
static List *
take_changes(AlterTableStmt *alter)
{
	List *changes = NIL;
	ListCell *cell;

	foreach (cell, alter->cmds)
	{
		AlterTableCmd *command = lfirst(cell);
		List *options = (List *) command->def;

		if (!changes_options(command))
			continue;
		changes = list_concat(changes,
							  skv_take_options(&options, command->subtype == AT_ResetRelOptions));
		command->def = (Node *) options;
		if (options == NIL)
			alter->cmds = foreach_delete_current(alter->cmds, cell);
	}
	return changes;
}

static void
change_options(SkvStatement *statement, Oid relid, List *changes)
{
	List *old = skv_our_options(relid);
	List *new = skv_with_changes(old, changes);
	const char *old_key = skv_find_option(old, SKV_OPTION_PACK_KEY);
	const char *new_key = skv_find_option(new, SKV_OPTION_PACK_KEY);

	/* Options on a partitioned table are for securekv partitions, and so ask for them. */
	if (get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE && new != NIL)
		new = skv_with_option(new, SKV_OPTION_PARTITIONS, "securekv");
	skv_store_options(relid, new);
	skv_statement_note(statement, &statement->aftermath.options, relid);
	if (skv_find_option(old, SKV_OPTION_LOGICAL) != NULL)
		skv_statement_note(statement, &statement->aftermath.placed, relid);
	if (strcmp(old_key ? old_key : "", new_key ? new_key : "") != 0)
		skv_statement_note(statement, &statement->aftermath.reorder, relid);
}

static void
change_partitions(SkvStatement *statement, Oid parent, List *changes, LOCKMODE lockmode)
{
	ListCell *cell;

	changes = skv_with_option(changes, SKV_OPTION_PARTITIONS, NULL);
	if (changes == NIL)
		return;
	for_each_from (cell, find_all_inheritors(parent, lockmode, NULL), 1)
	{
		Oid relid = lfirst_oid(cell);

		if (!skv_takes_options(relid))
			continue;
		if (!skv_owns_relation(relid, GetUserId()))
			aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(relid));
		change_options(statement, relid, changes);
	}
}

/* Where core has no method for a partitioned table, our option stands in for it. */
static void
set_parent_method(AlterTableStmt *alter, Oid relid, AlterTableCmd *command, bool ours)
{
	if (!SKV_PARTITIONED_TABLES_HAVE_METHODS && (ours || skv_is_our_parent(relid)))
	{
		(void) get_table_am_oid(command->name, false);
		alter->cmds = list_delete_ptr(alter->cmds, command);
	}
	if (ours)
		skv_store_options(
			relid, skv_with_option(skv_our_options(relid), SKV_OPTION_PARTITIONS, "securekv"));
}

/* Deals with SET ACCESS METHOD, and says whether the table will take our options afterwards. */
static bool
prepare_method(SkvStatement *statement, Oid relid)
{
	AlterTableStmt *alter = (AlterTableStmt *) statement->tree;
	AlterTableCmd *command = method_command(alter);
	bool partitioned = get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE;
	bool ours;

	if (command == NULL)
		return skv_takes_options(relid) || (partitioned && names_option(alter, NULL));

	/* DEFAULT leaves a partitioned table with no method at all. */
	ours = !(partitioned && command->name == NULL) && skv_method_name_is_ours(command->name);
	if (partitioned)
		set_parent_method(alter, relid, command, ours);
	if (!ours)
	{
		statement->leaving = relid;
		skv_store_options(relid, NIL);
	}
	return ours;
}

static void
hide_options(SkvStatement *statement, Oid relid)
{
	AlterTableStmt *alter = (AlterTableStmt *) statement->tree;
	AlterTableCmd *reset = makeNode(AlterTableCmd);
	List *front = list_make1(reset);
	List *rest = NIL;
	List *names = NIL;
	ListCell *cell;

	foreach (cell, alter->cmds)
	{
		if (changes_options(lfirst(cell)))
			front = lappend(front, lfirst(cell));
		else
			rest = lappend(rest, lfirst(cell));
	}
	foreach (cell, skv_our_options(relid))
		names = lappend(names, makeDefElem(lfirst_node(DefElem, cell)->defname, NULL, -1));
	if (names == NIL || list_length(front) == 1)
		return;

	/* Dropping a column can change the options yet, so they are read when they are hidden. */
	reset->subtype = AT_ResetRelOptions;
	reset->def = (Node *) names;
	statement->hidden_from = relid;
	statement->hidden_for = list_length(front);
	alter->cmds = list_concat(front, rest);
}

/* Under the switch, the DEFAULT of SET ACCESS METHOD is what a new table gets. */
static void
resolve_default_method(AlterTableStmt *alter)
{
	AlterTableCmd *command = method_command(alter);

	if (command != NULL && command->name == NULL && skv_switch_decides())
		command->name = skv_switched_method(alter->relation->relname, NULL);
}

/* This comes before the wait for the partition, behind which other statements queue. */
static void
announce_if_converting(AlterTableStmt *alter)
{
	AlterTableCmd *command = method_command(alter);
	Oid relid = command != NULL ? RangeVarGetRelid(alter->relation, NoLock, true) : InvalidOid;

	if (command != NULL && get_rel_relispartition(relid) &&
		skv_method_name_is_ours(command->name) && skv_owns_relation(relid, GetUserId()))
		skv_announce_conversion();
}

void
skv_prepare_alter(SkvStatement *statement)
{
	AlterTableStmt *alter = (AlterTableStmt *) statement->tree;
	LOCKMODE lockmode = AlterTableGetLockLevel(alter->cmds);
	Oid relid;
	char kind;
	bool was_ours;
	List *changes;

	/* No transaction may be left that has written under the other value of `logical`. */
	if (names_option(alter, SKV_OPTION_LOGICAL))
		lockmode = Max(lockmode, ShareRowExclusiveLock);
	if (names_option(alter, SKV_OPTION_PACK_KEY))
		lockmode = AccessExclusiveLock;
	resolve_default_method(alter);
	announce_if_converting(alter);
	relid = AlterTableLookupRelation(alter, lockmode);
	kind = get_rel_relkind(relid);
	if (kind != RELKIND_RELATION && kind != RELKIND_MATVIEW && kind != RELKIND_PARTITIONED_TABLE)
		return;
	if (kind == RELKIND_RELATION && method_command(alter) != NULL)
		skv_refile(relid);
	was_ours = skv_takes_options(relid);
	if (!prepare_method(statement, relid))
		return;
	if (!was_ours)
		skv_store_options(relid, skv_with_changes(skv_default_options(), skv_our_options(relid)));

	changes = take_changes(alter);
	if (changes != NIL)
		change_options(statement, relid, changes);
	if (kind == RELKIND_PARTITIONED_TABLE && alter->relation->inh)
		change_partitions(statement, relid, changes, lockmode);
	hide_options(statement, relid);
}

void
skv_table_altered(SkvStatement *statement, Oid relid)
{
	if (relid != statement->hidden_from || statement->hidden_for == 0)
		return;

	/* The first call comes from our own RESET, whose effect is not yet visible. */
	if (statement->hidden_options == NIL)
	{
		MemoryContext caller = MemoryContextSwitchTo(statement->context);

		statement->hidden_options = skv_our_options(relid);
		MemoryContextSwitchTo(caller);
	}
	if (--statement->hidden_for > 0)
		return;
	CommandCounterIncrement();
	skv_store_options(relid, statement->hidden_options);
}
