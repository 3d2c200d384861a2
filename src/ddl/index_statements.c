/*
 * index_statements.c
 *		Getting utility statements to treat our indexes as the stock ones they stand for.
 *
 * USING securekv_btree, which dumps contain, is read as USING btree, and so on.
 * Statements that adopt an existing index only if it has the stock method see ours in disguise.
 *
 * We must lock a table before core does, so we look first, without a lock, at
 * whether the statement concerns us; and then take the lock that core will take,
 * after the same check of ownership.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "commands/tablecmds.h"
#include "storage/lmgr.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"

#include "base/version.h"
#include "compat.h"
#include "ddl/disguise.h"
#include "ddl/index_retype.h"
#include "ddl/index_statements.h"
#include "ddl/index_swap.h"
#include "ddl/method.h"
#include "index/methods.h"

/* Where a subcommand names an index method, or NULL. */
static char **
method_in_command(AlterTableCmd *command)
{
	if (command->def != NULL && IsA(command->def, Constraint))
		return &((Constraint *) command->def)->access_method;
	if (command->def != NULL && IsA(command->def, IndexStmt))
		return &((IndexStmt *) command->def)->accessMethod;
	return NULL;
}

/* The places in which a statement names our method.  CREATE TABLE comes back as subcommands. */
static List *
mentions_of_our_method(Node *tree)
{
	List *mentions = NIL;
	ListCell *cell;

	if (IsA(tree, IndexStmt))
		mentions = list_make1(&((IndexStmt *) tree)->accessMethod);
	else if (IsA(tree, AlterTableStmt))
		foreach (cell, ((AlterTableStmt *) tree)->cmds)
			mentions = lappend(mentions, method_in_command(lfirst_node(AlterTableCmd, cell)));

	foreach (cell, mentions)
	{
		char **name = lfirst(cell);

		if (name == NULL || *name == NULL || skv_sealed_method_by_name(*name) == NULL)
			mentions = foreach_delete_current(mentions, cell);
	}
	return mentions;
}

/* Not an error, so that a dump can be restored into heap tables on purpose. */
static void
warn_if_plaintext(Node *tree, const SkvIndexMethod *method)
{
	RangeVar *name =
		IsA(tree, IndexStmt) ? ((IndexStmt *) tree)->relation : ((AlterTableStmt *) tree)->relation;
	Oid table = RangeVarGetRelid(name, NoLock, true);
	char kind = get_rel_relkind(table);

	if ((kind == RELKIND_RELATION || kind == RELKIND_MATVIEW) && !skv_stores_packs(table))
		ereport(WARNING,
				(errmsg("the index will be a plaintext %s, since \"%s\" is not a securekv table",
						method->stock_name, name->relname),
				 errhint("ALTER TABLE ... SET ACCESS METHOD securekv encrypts both.")));
}

/* Gives a statement stock methods in place of ours, and returns their OIDs. */
static List *
read_our_methods_as_stock(SkvCall *call)
{
	List *named = NIL;
	ListCell *cell;

	if (mentions_of_our_method(call->statement->utilityStmt) == NIL)
		return NIL;
	call->statement = copyObject(call->statement);
	foreach (cell, mentions_of_our_method(call->statement->utilityStmt))
	{
		char **name = lfirst(cell);
		const SkvIndexMethod *method = skv_sealed_method_by_name(*name);

		if (!OidIsValid(skv_sealed_method_oid(method)))
			skv_require_update(psprintf("access method \"%s\"", method->name));
		if (call->context != PROCESS_UTILITY_SUBCOMMAND && named == NIL)
			warn_if_plaintext(call->statement->utilityStmt, method);
		*name = pstrdup(method->stock_name);
		named = lappend_oid(named, method->stock);
	}
	return named;
}

/* Whether a table or any of its partitions is ours, as far as can be told with no lock. */
static bool
has_our_tables(RangeVar *name)
{
	Oid relid = RangeVarGetRelid(name, NoLock, true);
	ListCell *cell;

	if (get_rel_relkind(relid) != RELKIND_PARTITIONED_TABLE)
		return skv_stores_packs(relid);
	foreach (cell, find_all_inheritors(relid, NoLock, NULL))
		if (skv_stores_packs(lfirst_oid(cell)))
			return true;
	return false;
}

static bool
has_our_partitions(RangeVar *name)
{
	return name->inh &&
		   get_rel_relkind(RangeVarGetRelid(name, NoLock, true)) == RELKIND_PARTITIONED_TABLE &&
		   has_our_tables(name);
}

static void
disguise_with_partitions(Oid relid, LOCKMODE lock)
{
	List *tables = get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE
					   ? find_all_inheritors(relid, lock, NULL)
					   : list_make1_oid(relid);
	ListCell *cell;

	foreach (cell, tables)
		if (skv_stores_packs(lfirst_oid(cell)))
			skv_disguise_indexes_of(lfirst_oid(cell));
}

static void
disguise_owned(RangeVar *name, LOCKMODE lock)
{
	disguise_with_partitions(
		RangeVarGetRelidExtended(name, lock, RVR_MISSING_OK, RangeVarCallbackOwnsRelation, NULL),
		lock);
}

static Oid
lock_altered(AlterTableStmt *alter)
{
	return AlterTableLookupRelation(alter, AlterTableGetLockLevel(alter->cmds));
}

static void
disguise_attached_index(AlterTableStmt *alter, RangeVar *name)
{
	Oid index = RangeVarGetRelid(name, NoLock, true);
	Oid table;

	if (skv_sealed_method_by_oid(skv_relation_method(index)) == NULL ||
		!OidIsValid(lock_altered(alter)))
		return;
	table = IndexGetRelation(index, true);
	if (!OidIsValid(table))
		return;
	LockRelationOid(table, AccessShareLock);
	skv_disguise_index(index);
}

static void
disguise_for_attach(AlterTableStmt *alter, RangeVar *name)
{
	if (get_rel_relkind(RangeVarGetRelid(name, NoLock, true)) == RELKIND_INDEX)
		disguise_attached_index(alter, name);
	else if (has_our_tables(name) && OidIsValid(lock_altered(alter)))
		disguise_owned(name, AccessExclusiveLock);
}

/* USING INDEX adopts the index that it names; a partitioned table, those of its partitions. */
static bool
may_adopt_indexes(AlterTableStmt *alter, AlterTableCmd *command)
{
	Constraint *constraint = (Constraint *) command->def;

	if (command->subtype == AT_AddIndex)
		return has_our_partitions(alter->relation);
	if (command->subtype != AT_AddConstraint || !IsA(constraint, Constraint) ||
		(constraint->contype != CONSTR_PRIMARY && constraint->contype != CONSTR_UNIQUE &&
		 constraint->contype != CONSTR_EXCLUSION))
		return false;
	return constraint->indexname != NULL ? has_our_tables(alter->relation)
										 : has_our_partitions(alter->relation);
}

static void
disguise_for_alter(AlterTableStmt *alter)
{
	ListCell *cell;

	foreach (cell, alter->cmds)
	{
		AlterTableCmd *command = lfirst_node(AlterTableCmd, cell);

		if (command->subtype == AT_AttachPartition)
			disguise_for_attach(alter, castNode(PartitionCmd, command->def)->name);
		else if (may_adopt_indexes(alter, command))
		{
			disguise_with_partitions(lock_altered(alter), AlterTableGetLockLevel(alter->cmds));
			return;
		}
	}
}

static void
disguise_for_refresh(RefreshMatViewStmt *refresh)
{
	if (refresh->concurrent && has_our_tables(refresh->relation))
		skv_disguise_indexes_of(RangeVarGetRelidExtended(refresh->relation, ExclusiveLock, 0,
														 skv_check_may_refresh, NULL));
}

static void
disguise_for(Node *tree)
{
	if (IsA(tree, AlterTableStmt))
		disguise_for_alter((AlterTableStmt *) tree);
	else if (IsA(tree, RefreshMatViewStmt))
		disguise_for_refresh((RefreshMatViewStmt *) tree);
	else if (!((IndexStmt *) tree)->concurrent &&
			 has_our_partitions(((IndexStmt *) tree)->relation))
		disguise_owned(((IndexStmt *) tree)->relation, ShareLock);
}

/* Where core will refuse to write, it must say so before we lock or change anything. */
static bool
concerns_indexes(Node *tree)
{
	return (IsA(tree, IndexStmt) || IsA(tree, AlterTableStmt) || IsA(tree, RefreshMatViewStmt)) &&
		   !XactReadOnly && !IsInParallelMode() && OidIsValid(skv_index_method());
}

void
skv_adapt_index_statement(SkvCall *call)
{
	bool concerned = concerns_indexes(call->statement->utilityStmt);
	SkvIndexWishes outer = skv_index_wishes;
	int mark = skv_disguise_mark();

	if (!concerned && outer.named == NIL && outer.redefined == NIL)
	{
		skv_proceed(call);
		return;
	}

	PG_TRY();
	{
		SkvIndexWishes wishes = {NIL, NIL};

		if (concerned)
		{
			wishes.named = read_our_methods_as_stock(call);
			wishes.redefined = skv_before_retype(call->statement->utilityStmt);
			disguise_for(call->statement->utilityStmt);
		}
		skv_index_wishes = wishes;
		skv_proceed(call);
		skv_after_retype(wishes.redefined);
	}
	PG_CATCH();
	{
		skv_index_wishes = outer;
		skv_disguise_take_off(mark, true);
		PG_RE_THROW();
	}
	PG_END_TRY();
	skv_index_wishes = outer;
	skv_disguise_take_off(mark, false);
}
