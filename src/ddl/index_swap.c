/*
 * index_swap.c
 *		Sealing the indexes of securekv tables, and no others.
 *
 * Core defines the index with the stock method, so that it gets that method's
 * operator classes; we change its method before it is built.  When a rewrite changes
 * the table's method, we change its indexes' before they are rebuilt.  Partitioned
 * indexes store nothing, and stay as they are.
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
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/catalog.h"
#include "base/watch.h"
#include "compat.h"
#include "ddl/disguise.h"
#include "ddl/index_swap.h"
#include "ddl/method.h"
#include "index/index.h"
#include "index/methods.h"
#include "search/layout.h"
#include "table/options.h"

/* Routines that a rollback must put back.  The cache keeps such an entry until then. */
typedef struct Replaced
{
	struct Replaced *earlier;
	SubTransactionId subtransaction;
	Relation index;
	Oid handler;
	IndexAmRoutine routine;
} Replaced;

SkvIndexWishes skv_index_wishes = {NIL, NIL};

static Replaced *replaced = NULL;

Oid
skv_index_method(void)
{
	return skv_sealed_method_oid(skv_sealed_method_for(BTREE_AM_OID));
}

static Oid
require_sealed_method(Relation index)
{
	const SkvIndexMethod *sealed = skv_sealed_method_for(index->rd_rel->relam);
	Oid method = skv_sealed_method_oid(sealed);

	if (!OidIsValid(method) || !skv_routine_is_ours(GetIndexAmRoutineByAmId(method, false)))
		ereport(ERROR,
				(errcode(ERRCODE_UNDEFINED_OBJECT),
				 errmsg("access method \"%s\" of extension securekv does not exist", sealed->name),
				 errdetail("A %s would keep the keys of a securekv table in plaintext.",
						   sealed->stock_name)));
	return method;
}

bool
skv_can_seal(Relation index)
{
	const SkvIndexMethod *sealed = skv_sealed_method_for(index->rd_rel->relam);

	return sealed != NULL &&
		   (sealed->stock == BTREE_AM_OID ||
			(OidIsValid(skv_sealed_method_oid(sealed)) && skv_search_unfit_column(index) == 0));
}

static bool
allows_plaintext(Oid relid)
{
	Relation table = relation_open(relid, NoLock);
	SkvTableOptions options;

	skv_table_options(table, &options);
	relation_close(table, NoLock);
	return options.plaintext_indexes;
}

/* Whether a stock index of a securekv table is to be sealed when it is next built. */
static bool
should_seal(Relation index)
{
	return index->rd_rel->relam == BTREE_AM_OID ||
		   (skv_can_seal(index) && !allows_plaintext(index->rd_index->indrelid));
}

/*
 * An index that is defined anew keeps its name and may keep its file, so it stays
 * as it was.  But a partition's is named afresh, and always built.
 */
static bool
should_seal_new(Relation index)
{
	Oid table = index->rd_index->indrelid;
	bool has_old_file;
	ListCell *cell;

	if (index->rd_rel->relam == BTREE_AM_OID)
		return true;
	has_old_file = RelationGetNumberOfBlocks(index) > 0;
	foreach (cell, skv_index_wishes.redefined)
	{
		const SkvRedefined *old = lfirst(cell);

		if (old->table == table && (strcmp(old->name, RelationGetRelationName(index)) == 0 ||
									(!has_old_file && get_rel_relispartition(table))))
			return skv_can_seal(index);
	}
	return !has_old_file &&
		   (list_member_oid(skv_index_wishes.named, index->rd_rel->relam) || should_seal(index));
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
	if (relation->rd_rel->relkind == RELKIND_INDEX &&
		skv_sealed_method_for(relation->rd_rel->relam) != NULL)
	{
		/* Core's next step is the same. */
		CommandCounterIncrement();
		if (skv_stores_packs(relation->rd_index->indrelid) && should_seal_new(relation))
		{
			change_method(relation, require_sealed_method(relation));
			CommandCounterIncrement();
			if (skv_index_wishes.redefined != NIL)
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
	HeapTuple row = skv_class_row(relid, SnapshotSelf);

	return HeapTupleIsValid(row) ? ((Form_pg_class) GETSTRUCT(row))->relam : InvalidOid;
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

		if (ours && should_seal(index))
			change_method(index, require_sealed_method(index));
		else if (!ours && skv_is_our_index(index))
			change_method(index, skv_stock_method_oid(index->rd_rel->relam));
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
