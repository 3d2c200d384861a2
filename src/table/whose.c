/*
 * whose.c
 *		Whether a relation, or a statement, has to do with securekv tables: the cheap test.
 *
 * Each session remembers the answers, until the relation cache hears of a change.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_proc.h"
#include "commands/defrem.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/sinval.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "table/whose.h"

typedef struct Answer
{
	Oid relid;
	char status; /* the hash table's */
	bool reaches;
	bool in_tree; /* it is partitioned, or a partition */
	uint64 era;	  /* for a partitioned table, when this held; else 0 */
} Answer;

#define SH_PREFIX answers
#define SH_ELEMENT_TYPE Answer
#define SH_KEY_TYPE Oid
#define SH_KEY relid
#define SH_HASH_KEY(table, key) murmurhash32(key)
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "access/xlog.h"
#include "lib/simplehash.h"

static answers_hash *answers = NULL;

/* A change to a partition invalidates none of its ancestors, so it ends the era of them all. */
static uint64 era = 2;

#define LONG_AGO 1

static bool
is_our_handler(Oid function)
{
	HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	bool isnull;
	char *symbol;
	bool ours;

	if (!HeapTupleIsValid(row))
		return false;
	symbol = TextDatumGetCString(SysCacheGetAttr(PROCOID, row, Anum_pg_proc_prosrc, &isnull));
	ReleaseSysCache(row);
	ours = strcmp(symbol, "securekv_table_handler") == 0;
	pfree(symbol);
	return ours;
}

/* Calls no handler: another method's library may be missing, and that must not stop a rekey. */
bool
skv_method_is_ours(Oid method)
{
	HeapTuple row;
	Oid handler;

	if (method < FirstNormalObjectId)
		return false;
	row = SearchSysCache1(AMOID, ObjectIdGetDatum(method));
	if (!HeapTupleIsValid(row))
		return false;
	handler = ((Form_pg_am) GETSTRUCT(row))->amhandler;
	ReleaseSysCache(row);
	return is_our_handler(handler);
}

static void
remember(Oid relid, Answer answer)
{
	bool found;
	Answer *entry;

	if (answers == NULL)
		answers = answers_create(TopMemoryContext, 64, NULL);
	entry = answers_insert(answers, relid, &found);
	entry->reaches = answer.reaches;
	entry->in_tree = answer.in_tree;
	entry->era = answer.era;
}

static bool
conversion_is_under_way(void)
{
	if (RecoveryInProgress())
		return false;
	if (!ConditionalLockRelationOid(AccessMethodRelationId, RowExclusiveLock))
		return true;
	UnlockRelationOid(AccessMethodRelationId, RowExclusiveLock);
	return false;
}

static bool
ask_partitions(Oid parent)
{
	uint64 began = era;
	bool reaches = false;
	List *partitions;
	ListCell *cell;

	remember(parent, (Answer){.in_tree = true, .era = LONG_AGO});
	if (conversion_is_under_way())
		return true;
	check_stack_depth();
	partitions = find_inheritance_children_extended(parent, false, NoLock, NULL, NULL);
	foreach (cell, partitions)
		reaches = reaches || skv_reaches_packs(lfirst_oid(cell));
	list_free(partitions);
	remember(parent, (Answer){.reaches = reaches, .in_tree = true, .era = began});
	return reaches;
}

/* Opens no relation, since a parallel worker has yet to lock its tables. */
static pg_noinline bool
ask_catalog(Oid relid)
{
	HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	Answer answer = {0};
	bool partitioned;

	if (!HeapTupleIsValid(row))
		return false;
	partitioned = ((Form_pg_class) GETSTRUCT(row))->relkind == RELKIND_PARTITIONED_TABLE;
	answer.in_tree = ((Form_pg_class) GETSTRUCT(row))->relispartition;
	answer.reaches = skv_method_is_ours(((Form_pg_class) GETSTRUCT(row))->relam);
	ReleaseSysCache(row);
	if (partitioned)
		return OidIsValid(get_am_oid("securekv", true)) && ask_partitions(relid);
	remember(relid, answer);
	return answer.reaches;
}

pg_attribute_hot bool
skv_reaches_packs(Oid relid)
{
	Answer *answer;

	if (relid < FirstNormalObjectId)
		return false;
	answer = answers != NULL ? answers_lookup(answers, relid) : NULL;
	if (answer != NULL && (answer->era == 0 || answer->era == era))
		return answer->reaches;
	return ask_catalog(relid);
}

/* The partitions that a plan reads are in its range table; those that it routes rows to are not. */
pg_attribute_hot bool
skv_plan_reaches_packs(const PlannedStmt *plan)
{
	ListCell *cell;

	foreach (cell, plan->rtable)
	{
		const RangeTblEntry *entry = lfirst(cell);

		if (entry->rtekind == RTE_RELATION &&
			(entry->relkind != RELKIND_PARTITIONED_TABLE ||
			 entry->rellockmode == RowExclusiveLock) &&
			skv_reaches_packs(entry->relid))
			return true;
	}
	return false;
}

/* The lock is only a flag: it holds up nothing but changes to access methods. */
void
skv_announce_conversion(void)
{
	SharedInvalidationMessage message = {.rc = {.id = SHAREDINVALRELCACHE_ID,
												.dbId = MyDatabaseId,
												.relId = AccessMethodRelationId}};

	LockRelationOid(AccessMethodRelationId, ShareLock);
	SendSharedInvalidMessages(&message, 1);
}

void
skv_whose_invalidate(Oid relid)
{
	Answer *answer;

	if (answers == NULL)
		return;
	answer = answers_lookup(answers, relid);
	if (!OidIsValid(relid) || relid == AccessMethodRelationId ||
		(answer != NULL && answer->in_tree))
		era++;
	if (!OidIsValid(relid))
		answers_reset(answers);
	else if (answer != NULL)
		answers_delete_item(answers, answer);
}
