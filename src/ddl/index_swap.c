/*
 * index_swap.c
 *		Making every btree on a securekv table an index of ours, and no other.
 *
 * Core defines the index as a btree, so that it gets btree's operator classes;
 * we change its method before it is built.  When a rewrite changes the table's
 * method, we change its indexes' before they are rebuilt.  Partitioned indexes
 * store nothing, and stay btrees.
 *
 * The relation cache never reloads the routines of an index whose file is new in
 * this transaction.  We replace those ourselves, and put them back on rollback.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_am.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/watch.h"
#include "compat.h"
#include "ddl/disguise.h"
#include "ddl/index_swap.h"
#include "ddl/method.h"
#include "index/index.h"

/* Routines that a rollback must put back.  The cache keeps such an entry until then. */
typedef struct Replaced
{
	struct Replaced *earlier;
	SubTransactionId subtransaction;
	Relation index;
	Oid handler;
	IndexAmRoutine routine;
} Replaced;

bool skv_redefining_indexes = false;

static Replaced *replaced = NULL;

Oid
skv_index_method(void)
{
	return GetSysCacheOid1(AMNAME, Anum_pg_am_oid, CStringGetDatum(SKV_INDEX_METHOD_NAME));
}

static Oid
require_index_method(void)
{
	Oid method = skv_index_method();

	if (!OidIsValid(method) ||
		GetIndexAmRoutineByAmId(method, false)->ambuild != skv_index_routine()->ambuild)
		ereport(ERROR,
				(errcode(ERRCODE_UNDEFINED_OBJECT),
				 errmsg("access method \"%s\" of extension securekv does not exist",
						SKV_INDEX_METHOD_NAME),
				 errdetail("A btree would keep the keys of a securekv table in plaintext.")));
	return method;
}

void
skv_store_index_method(Oid index, Oid method)
{
	Relation catalog = table_open(RelationRelationId, RowExclusiveLock);
	HeapTuple tuple = SearchSysCacheLockedCopy1(RELOID, ObjectIdGetDatum(index));
	ObjectAddress dependent = {RelationRelationId, index, 0};
	ObjectAddress referenced = {AccessMethodRelationId, method, 0};
	ItemPointerData old;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for index %u", index);
	old = tuple->t_self;
	((Form_pg_class) GETSTRUCT(tuple))->relam = method;
	CatalogTupleUpdate(catalog, &old, tuple);
	UnlockTuple(catalog, &old, InplaceUpdateTupleLock);
	heap_freetuple(tuple);
	table_close(catalog, RowExclusiveLock);

	/* Core leaves this to operator classes.  Else DROP EXTENSION would drop the method first. */
	deleteDependencyRecordsForClass(RelationRelationId, index, AccessMethodRelationId,
									DEPENDENCY_NORMAL);
	recordDependencyOn(&dependent, &referenced, DEPENDENCY_NORMAL);
}

static Oid
handler_of(Oid method)
{
	HeapTuple tuple = SearchSysCache1(AMOID, ObjectIdGetDatum(method));
	Oid handler;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for access method %u", method);
	handler = ((Form_pg_am) GETSTRUCT(tuple))->amhandler;
	ReleaseSysCache(tuple);
	return handler;
}

static void
install_routine(Relation index, Oid handler, const IndexAmRoutine *routine)
{
	*index->rd_indam = *routine;
	index->rd_amhandler = handler;
	if (index->rd_amcache != NULL)
		pfree(index->rd_amcache);
	index->rd_amcache = NULL;
}

static void
change_method(Relation index, Oid method)
{
	Oid handler = handler_of(method);
	Replaced *undo;

	skv_store_index_method(RelationGetRelid(index), method);
	if (index->rd_createSubid == InvalidSubTransactionId &&
		skv_first_new_file_subid(index) == InvalidSubTransactionId)
		return;

	/*
	 * No rollback leaves an index that was made here.  Nor may we point at it:
	 * ALTER TYPE can give it an old file, and the cache then lets it go.
	 */
	if (index->rd_createSubid != GetCurrentSubTransactionId())
	{
		skv_watch_transactions();
		undo = MemoryContextAlloc(TopTransactionContext, sizeof(Replaced));
		*undo = (Replaced){replaced, GetCurrentSubTransactionId(), index, index->rd_amhandler,
						   *index->rd_indam};
		replaced = undo;
	}
	install_routine(index, handler, GetIndexAmRoutine(handler));
}

void
skv_index_swap_at_subtransaction(SubXactEvent event, SubTransactionId own, SubTransactionId parent)
{
	Replaced **link = &replaced;

	if (event != SUBXACT_EVENT_ABORT_SUB && event != SUBXACT_EVENT_COMMIT_SUB)
		return;
	while (*link != NULL && (*link)->subtransaction == own)
	{
		Replaced *undo = *link;

		if (event == SUBXACT_EVENT_ABORT_SUB)
			install_routine(undo->index, undo->handler, &undo->routine);

		/* An index made in this subtransaction dies with the parent, if it is not dead already. */
		if (event == SUBXACT_EVENT_ABORT_SUB || undo->index->rd_createSubid == own)
		{
			*link = undo->earlier;
			pfree(undo);
			continue;
		}
		undo->subtransaction = parent;
		link = &undo->earlier;
	}
}

/* Once no file is new, an invalidation discards the whole entry. */
void
skv_index_swap_at_transaction(XactEvent event)
{
	if (event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PRE_PREPARE)
		replaced = NULL;
}

static void
relation_created(Oid relid)
{
	/* The catalog rows are not visible yet, but the relation cache has the entry. */
	Relation relation = RelationIdGetRelation(relid);
	Oid rewritten;

	if (relation == NULL)
		return;
	rewritten = relation->rd_rel->relrewrite;
	if (relation->rd_rel->relkind == RELKIND_INDEX && relation->rd_rel->relam == BTREE_AM_OID)
	{
		/* Core's next step is the same. */
		CommandCounterIncrement();
		if (skv_stores_packs(relation->rd_index->indrelid))
		{
			change_method(relation, require_index_method());
			CommandCounterIncrement();
			if (skv_redefining_indexes)
				skv_disguise_index(relid);
		}
	}
	RelationClose(relation);

	/* REINDEX is coming, unless this is the scratch table of a concurrent REFRESH. */
	if (OidIsValid(rewritten) && get_rel_relkind(rewritten) == RELKIND_RELATION)
		skv_disguise_release(rewritten);
}

/* A relation's method as this command has left it. */
static Oid
newest_method(Oid relid)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;
	Oid method;

	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(relid));
	scan = systable_beginscan(catalog, ClassOidIndexId, true, SnapshotSelf, 1, &key);
	tuple = systable_getnext(scan);
	method = HeapTupleIsValid(tuple) ? ((Form_pg_class) GETSTRUCT(tuple))->relam : InvalidOid;
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return method;
}

static void
relation_altered(Oid relid)
{
	char kind = get_rel_relkind(relid);
	Relation table;
	ListCell *cell;
	bool ours;

	if (kind != RELKIND_RELATION && kind != RELKIND_MATVIEW)
		return;
	ours = skv_method_is_ours(newest_method(relid));
	if (ours == skv_stores_packs(relid))
		return;

	table = relation_open(relid, NoLock);
	foreach (cell, RelationGetIndexList(table))
	{
		Relation index = index_open(lfirst_oid(cell), AccessExclusiveLock);

		if (ours && index->rd_rel->relam == BTREE_AM_OID)
			change_method(index, require_index_method());
		else if (!ours && skv_is_our_index(index))
			change_method(index, BTREE_AM_OID);
		index_close(index, NoLock);
	}
	relation_close(table, NoLock);
}

void
skv_index_swap_on_access(ObjectAccessType access, Oid catalog, Oid object, int column)
{
	if (catalog != RelationRelationId || column != 0)
		return;
	if (access == OAT_POST_CREATE)
		relation_created(object);
	else if (access == OAT_POST_ALTER)
		relation_altered(object);
	else if (access == OAT_DROP)
		skv_disguise_release(object);
}
