/*
 * restore.c
 *		Noticing that a table is being restored.
 *
 * A dump gives a table its options first, then its rows, and its triggers and
 * foreign keys last, in the post-data section.  Nothing marks its end.  But every
 * session that restores one begins by turning check_function_bodies off and then
 * setting row_security, and retention waits while such a session is connected.
 *
 * The sections may come in sessions of their own, at any distance.  So the tables
 * that such a session creates are also listed in securekv_restored_tables, until
 * one runs a statement of the post-data section.  A dump may have none, so that
 * wait also ends after securekv.restore_wait, or when `retain` is set again.
 *
 * A role holds up only the tables on which it has the owner's rights.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/partition.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_subscription_rel.h"
#include "catalog/pg_type.h"
#include "commands/extension.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/proc.h"
#include "storage/spin.h"
#include "utils/acl.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "compat.h"
#include "ddl/method.h"
#include "maintain/requests.h"
#include "maintain/restore.h"
#include "maintain/settings.h"
#include "table/option_syntax.h"

#define LIST_NAME "securekv_restored_tables"

typedef struct Restorer
{
	int pid; /* 0 if the backend restores nothing */
	Oid database;
	Oid role;
} Restorer;

typedef struct Restorers
{
	slock_t lock;
	Restorer by_backend[FLEXIBLE_ARRAY_MEMBER];
} Restorers;

static Restorers *restorers = NULL;
static bool am_restoring = false;

Size
skv_restore_shmem_size(void)
{
	return offsetof(Restorers, by_backend) + MaxBackends * sizeof(Restorer);
}

void
skv_restore_shmem_attach(void *memory, bool found)
{
	restorers = memory;
	if (found)
		return;
	memset(restorers, 0, skv_restore_shmem_size());
	SpinLockInit(&restorers->lock);
}

static void
announce(Restorer self)
{
	SpinLockAcquire(&restorers->lock);
	restorers->by_backend[MyProc - ProcGlobal->allProcs] = self;
	SpinLockRelease(&restorers->lock);
	am_restoring = self.pid != 0;
}

static void
withdraw(int code, Datum arg)
{
	announce((Restorer){0});
}

static void
begin_restoring(void)
{
	static bool registered = false;

	if (!registered)
		before_shmem_exit(withdraw, 0);
	registered = true;
	announce((Restorer){MyProcPid, MyDatabaseId, GetUserId()});
}

/* The process of a session that could be restoring a table of this owner, or 0. */
static int
find_restorer(Oid owner)
{
	for (int i = 0; i < MaxBackends; i++)
	{
		Restorer restorer;

		SpinLockAcquire(&restorers->lock);
		restorer = restorers->by_backend[i];
		SpinLockRelease(&restorers->lock);
		if (restorer.pid != 0 && restorer.database == MyDatabaseId &&
			has_privs_of_role(restorer.role, owner))
			return restorer.pid;
	}
	return 0;
}

/* NULL in a database that lacks it. */
static Relation
open_list(LOCKMODE mode)
{
	Oid relid = skv_internal_table(LIST_NAME);
	Relation list = OidIsValid(relid) ? try_table_open(relid, mode) : NULL;

	if (list != NULL && (RelationGetNumberOfAttributes(list) != 1 ||
						 TupleDescAttr(list->rd_att, 0)->atttypid != OIDOID))
	{
		table_close(list, mode);
		return NULL;
	}
	return list;
}

static void
add_to_list(Oid relid)
{
	Relation list = open_list(RowExclusiveLock);
	Datum value = ObjectIdGetDatum(relid);
	bool isnull = false;

	if (list == NULL)
		return;
	heap_insert(list, heap_form_tuple(RelationGetDescr(list), &value, &isnull),
				GetCurrentCommandId(true), HEAP_INSERT_NO_LOGICAL, NULL);
	table_close(list, NoLock);
	CommandCounterIncrement();
}

/*
 * Goes through the list, and says whether any table passed the test.  If `strike`, it removes
 * those, but leaves one that another session is removing.
 */
static bool
search_list(bool (*test)(Oid relid, const List *wanted), const List *wanted, bool strike)
{
	Relation list = open_list(strike ? RowExclusiveLock : AccessShareLock);
	bool found = false;
	Snapshot snapshot;
	TableScanDesc scan;
	HeapTuple row;

	if (list == NULL)
		return false;
	snapshot = RegisterSnapshot(GetLatestSnapshot());
	scan = table_beginscan(list, snapshot, 0, NULL);
	while ((row = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		TM_FailureData failure;
		bool isnull;

		if (!test(DatumGetObjectId(heap_getattr(row, 1, RelationGetDescr(list), &isnull)), wanted))
			continue;
		found = true;
		if (strike)
			(void) heap_delete(list, &row->t_self, GetCurrentCommandId(true), InvalidSnapshot,
							   false, &failure, false);
	}
	table_endscan(scan);
	UnregisterSnapshot(snapshot);
	table_close(list, strike ? NoLock : AccessShareLock);
	return found;
}

static bool
is_among(Oid relid, const List *tables)
{
	return list_member_oid(tables, relid);
}

static bool
is_owned_or_gone(Oid relid, const List *unused)
{
	return get_rel_relkind(relid) == '\0' || skv_owns_relation(relid, GetUserId());
}

static bool
names_retain(const List *options)
{
	ListCell *cell;

	foreach (cell, options)
		if (pg_strcasecmp(lfirst_node(DefElem, cell)->defname, SKV_OPTION_RETAIN) == 0)
			return true;
	return false;
}

static bool
is_post_data(const AlterTableCmd *command)
{
	return command->subtype == AT_EnableRowSecurity ||
		   (command->subtype == AT_AddConstraint && IsA(command->def, Constraint) &&
			((Constraint *) command->def)->contype != CONSTR_CHECK &&
			((Constraint *) command->def)->contype != CONSTR_NOTNULL);
}

static void
after_alter(const AlterTableStmt *alter)
{
	ListCell *cell;

	foreach (cell, alter->cmds)
	{
		AlterTableCmd *command = lfirst(cell);
		Oid relid;

		if (am_restoring && is_post_data(command))
			search_list(is_owned_or_gone, NIL, true);
		if (command->subtype == AT_SetRelOptions && names_retain((List *) command->def) &&
			OidIsValid(relid = RangeVarGetRelid(alter->relation, NoLock, true)))
			search_list(is_among,
						alter->relation->inh && get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE
							? find_all_inheritors(relid, NoLock, NULL)
							: list_make1_oid(relid),
						true);
	}
}

static void
after_create(const CreateStmt *create)
{
	Oid relid = RangeVarGetRelid(create->relation, NoLock, true);

	if (skv_stores_packs(relid) && names_retain(create->options) &&
		skv_owns_relation(relid, GetUserId()))
		add_to_list(relid);
}

static bool
sets_row_security(const VariableSetStmt *set)
{
	return set->kind == VAR_SET_VALUE && !set->is_local && strcmp(set->name, "row_security") == 0;
}

bool
skv_restore_heeds(const VariableSetStmt *set)
{
	return am_restoring || (!check_function_bodies && sets_row_security(set));
}

/* A statement that ends a transaction may free its own tree. */
void
skv_follow_restore(SkvCall *call)
{
	Node *tree = call->statement->utilityStmt;
	NodeTag kind = nodeTag(tree);
	bool counts =
		call->context != PROCESS_UTILITY_SUBCOMMAND && !creating_extension && !IsBinaryUpgrade;

	skv_proceed(call);
	if (!counts)
		return;
	if (check_function_bodies && am_restoring)
		withdraw(0, 0);
	if (kind == T_VariableSetStmt && !check_function_bodies &&
		sets_row_security((VariableSetStmt *) tree))
		begin_restoring();
	else if (kind == T_AlterTableStmt)
		after_alter((AlterTableStmt *) tree);
	else if (am_restoring && kind == T_CreateStmt)
		after_create((CreateStmt *) tree);
	else if (am_restoring && (kind == T_IndexStmt || kind == T_CreateTrigStmt ||
							  kind == T_CreatePolicyStmt || kind == T_RuleStmt))
		search_list(is_owned_or_gone, NIL, true);
}

/* A row may be held by one of any other table that is still to be copied. */
static bool
awaits_first_copy(Relation table)
{
	Relation catalog = table_open(SubscriptionRelRelationId, AccessShareLock);
	TableScanDesc scan = table_beginscan_catalog(catalog, 0, NULL);
	List *names =
		table->rd_rel->relispartition ? get_partition_ancestors(RelationGetRelid(table)) : NIL;
	bool subscribed = false;
	bool copying = false;
	HeapTuple row;

	names = lappend_oid(names, RelationGetRelid(table));
	while ((row = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Form_pg_subscription_rel entry = (Form_pg_subscription_rel) GETSTRUCT(row);

		subscribed |= list_member_oid(names, entry->srrelid);
		copying |= entry->srsubstate != SUBREL_STATE_READY;
	}
	table_endscan(scan);
	table_close(catalog, AccessShareLock);
	return subscribed && copying;
}

/* A session that has just struck the table from the list is still connected afterwards. */
SkvRestoring
skv_restoring(Relation table, int *pid)
{
	bool listed = search_list(is_among, list_make1_oid(RelationGetRelid(table)), false);

	*pid = find_restorer(table->rd_rel->relowner);
	if (*pid != 0)
		return SKV_RESTORING_SESSION;
	if (listed)
		return SKV_RESTORING_POST_DATA;
	return awaits_first_copy(table) ? SKV_RESTORING_SUBSCRIPTION : SKV_RESTORING_NOT;
}

bool
skv_restore_holds_up(Relation table, TimestampTz *idle_since)
{
	TimestampTz now = GetCurrentTimestamp();
	int pid;
	SkvRestoring restoring = skv_restoring(table, &pid);

	if (restoring != SKV_RESTORING_POST_DATA)
		*idle_since = 0;
	else if (*idle_since == 0)
		*idle_since = now;
	else if (now - *idle_since >= skv_restore_wait * USECS_PER_SEC)
		search_list(is_among, list_make1_oid(RelationGetRelid(table)), true);
	return restoring != SKV_RESTORING_NOT;
}
