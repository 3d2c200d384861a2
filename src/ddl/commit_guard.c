/*
 * commit_guard.c
 *		Keeping a transaction from committing what a tool did in ignorance of access methods.
 *
 * Tools change catalogs directly, and no hook hears of that (T8).  But each such
 * change queues an invalidation, so the transaction's own list of those names
 * every relation that it may have touched.  One that changed no catalog has none.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/transam.h"
#include "access/xact.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/sinval.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "base/catalog.h"
#include "ddl/commit_guard.h"
#include "ddl/method.h"
#include "table/misfiled.h"
#include "table/pglogical.h"

/* What a row of pg_class says of a relation's storage; all zeros if there is no row. */
typedef struct Storage
{
	Oid method;
	Oid file;
	Oid tablespace;
	Oid toast;
} Storage;

static Storage
storage_in(HeapTuple row)
{
	Form_pg_class form;

	if (!HeapTupleIsValid(row))
		return (Storage){0};
	form = (Form_pg_class) GETSTRUCT(row);
	return (Storage){form->relam, form->relfilenode, form->reltablespace, form->reltoastrelid};
}

/* All zeros too unless this transaction wrote the row, and the relation has a file. */
static Storage
storage_as_written(Oid relid)
{
	HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	Storage storage = {0};

	if (!HeapTupleIsValid(row))
		return storage;
	if (TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row->t_data)) &&
		RELKIND_HAS_STORAGE(((Form_pg_class) GETSTRUCT(row))->relkind))
		storage = storage_in(row);
	ReleaseSysCache(row);
	return storage;
}

/* A snapshot of the transaction's first command sees none of its changes. */
static Storage
storage_at_start(Oid relid)
{
	Snapshot snapshot = RegisterSnapshot(GetCatalogSnapshot(RelationRelationId));
	Storage storage;

	/* Registering has made it our own copy. */
	snapshot->curcid = FirstCommandId;
	storage = storage_in(skv_class_row(relid, snapshot));
	UnregisterSnapshot(snapshot);
	return storage;
}

/* A relation's first file is named after its OID, and so was made for it. */
static void
check_files(Oid relid)
{
	Storage now = storage_as_written(relid);
	Storage before;
	Relation rel;

	if (!OidIsValid(now.method))
		return;
	before = storage_at_start(relid);
	if (memcmp(&now, &before, sizeof(Storage)) == 0)
		return;

	rel = relation_open(relid, AccessShareLock);
	if (skv_is_misfiled(rel) || ((now.file != relid || OidIsValid(before.method)) &&
								 !RELATION_IS_OTHER_TEMP(rel) && skv_file_is_foreign(rel)))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				 errmsg("cannot commit: \"%s\" was given the file of another access method",
						RelationGetRelationName(rel)),
				 errdetail("Its access method, %s, could not read that.  Nothing has been changed.",
						   get_am_name(now.method)),
				 errhint("Rebuild it with VACUUM FULL, REINDEX or ALTER TABLE ... SET ACCESS "
						 "METHOD, or have the tool make its copy with the same method.")));
	relation_close(rel, AccessShareLock);
}

static List *
invalidated_relations(void)
{
	SharedInvalidationMessage *messages;
	bool init_file;
	int count = xactGetCommittedInvalidationMessages(&messages, &init_file);
	List *relids = NIL;

	for (int i = 0; i < count; i++)
		if (messages[i].id == SHAREDINVALRELCACHE_ID && messages[i].rc.relId >= FirstNormalObjectId)
			relids = lappend_oid(relids, messages[i].rc.relId);
	if (count > 0)
		pfree(messages);
	list_sort(relids, list_oid_cmp);
	list_deduplicate_oid(relids);
	return relids;
}

void
skv_guard_commit(void)
{
	List *relids;
	ListCell *cell;

	/* pg_upgrade brings the files later. */
	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()) || IsBinaryUpgrade)
		return;
	relids = invalidated_relations();
	if (relids == NIL || !OidIsValid(get_am_oid("securekv", true)))
		return;
	CommandCounterIncrement();
	foreach (cell, relids)
	{
		CHECK_FOR_INTERRUPTS();
		check_files(lfirst_oid(cell));
		if (skv_stores_packs(lfirst_oid(cell)))
			skv_pglogical_refuse_member(lfirst_oid(cell), true);
	}
}
