/*
 * drop.c
 *		Destroys the key of a database or an extension that is dropped, and no other.
 *
 * That a database is absent proves nothing: the data directory may be an older
 * backup, and the key all that opens the newer one.  A key is destroyed only if
 * its keyring is absent and there is evidence of a drop as well:
 *
 * - On a primary, the dropping transaction stamps the entries before it commits
 *   and destroys them afterwards.  What a crash, a prepared transaction, a store
 *   that is down or the backup window leaves, the workers destroy later.
 * - On a standby, an entry says where in WAL its keyring existed, and replay has
 *   passed that point.
 */
#include "postgres.h"

#include "access/timeline.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_class.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "base/watch.h"
#include "crypto/secret.h"
#include "keyring/advance.h"
#include "keyring/birth.h"
#include "keyring/clone.h"
#include "keyring/drop.h"
#include "keyring/upkeep.h"
#include "keyring/work.h"

/* A keyring that this transaction has created or dropped, perhaps in an aborted subtransaction. */
typedef struct Touched
{
	Oid database;
	uint8 keyring_id[SKV_KEYRING_ID_SIZE];
	bool created;
	bool gone;
} Touched;

/* Both are in TopTransactionContext. */
static List *touched;
static List *doomed; /* entries to destroy once the commit is on disk */

static void
touch(Oid database, const uint8 *keyring_id, bool created)
{
	MemoryContext outer = MemoryContextSwitchTo(TopTransactionContext);
	Touched *keyring = palloc0(sizeof(Touched));

	keyring->database = database;
	memcpy(keyring->keyring_id, keyring_id, SKV_KEYRING_ID_SIZE);
	keyring->created = created;
	skv_watch_transactions();
	touched = lappend(touched, keyring);
	MemoryContextSwitchTo(outer);
}

void
skv_keyring_note_created(const uint8 *keyring_id)
{
	touch(MyDatabaseId, keyring_id, true);
}

/* Whether the entry is of this cluster, and not of another that shares the key directory. */
static bool
is_of_this_server(const SkvEntry *entry)
{
	return entry->fault == NULL && entry->owner != SKV_OWNER_OTHER &&
		   entry->file->header.system_id == GetSystemIdentifier();
}

static SkvDatabase *
find_database(const List *databases, Oid oid)
{
	ListCell *cell;

	foreach (cell, databases)
	{
		if (((SkvDatabase *) lfirst(cell))->oid == oid)
			return lfirst(cell);
	}
	return NULL;
}

static void
note_dropped_database(Oid oid)
{
	const SkvDatabase *database = find_database(skv_databases_list(), oid);
	List *entries;
	ListCell *cell;

	(void) skv_directory_list(NULL, &entries);
	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (database != NULL && entry->database == oid && is_of_this_server(entry) &&
			skv_database_has_mark(database, entry->file->header.mark))
			touch(oid, entry->keyring_id, false);
	}
}

static bool
is_keyring_table(Oid relid, SkvKeyringTable *table)
{
	const char *name = get_rel_relkind(relid) == RELKIND_MATVIEW ? get_rel_name(relid) : NULL;

	return name != NULL && strcmp(name, SKV_KEYRING_NAME) == 0 && skv_keyring_table_find(table) &&
		   table->relid == relid;
}

/* REFRESH ... WITH NO DATA is the one command that could empty the keyring. */
static void
refuse_emptying(Oid relid)
{
	Relation rel = RelationIdGetRelation(relid);
	bool populated = RelationIsPopulated(rel);

	RelationClose(rel);
	if (!populated)
		ereport(ERROR,
				(errcode(ERRCODE_WRONG_OBJECT_TYPE), errmsg("cannot refresh the securekv keyring"),
				 errdetail("Without its rows no securekv table could be read.")));
}

void
skv_keyring_on_access(ObjectAccessType access, Oid catalog, Oid object, int column)
{
	SkvKeyringTable table;

	if (IsBinaryUpgrade || column != 0)
		return;

	if (access == OAT_DROP && catalog == DatabaseRelationId)
		note_dropped_database(object);
	else if (access == OAT_DROP && catalog == RelationRelationId &&
			 is_keyring_table(object, &table))
		touch(MyDatabaseId, skv_keyring_table_read(&table, PG_UINT64_MAX)->id, false);
	else if (access == OAT_POST_ALTER && catalog == RelationRelationId &&
			 is_keyring_table(object, &table))
		refuse_emptying(object);
}

/* Leaves the entry's key to the clones that need it.  If that fails they must take it themselves.
 */
static bool
bequeath(SkvEntry *entry, const List *entries, SkvOutages *outages)
{
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	List *clones = skv_clones_in_need(&entry->file->header, entries);
	bool needs_passphrase;

	if (clones == NIL || entry->file->status.state == SKV_ENTRY_RETIRED)
		return true;
	return skv_entry_read(entry, skv_bytes(NULL, 0), outages, key, &needs_passphrase) == NULL &&
		   skv_entry_header_is_authentic(&entry->file->header, key) &&
		   skv_clones_provide(&entry->file->header, clones, key, outages) == NULL;
}

/* Stamps the entries of a keyring that is gone, and returns those that may be destroyed now. */
static List *
condemn(Oid database, const uint8 *keyring_id, SkvOutages *outages)
{
	List *ready = NIL;
	List *entries;
	ListCell *cell;

	(void) skv_directory_list(keyring_id, &entries);
	foreach (cell, entries)
	{
		SkvEntry *entry = lfirst(cell);
		SkvEntryStatus *status = &entry->file->status;

		if (entry->database != database || entry->owner == SKV_OWNER_OTHER ||
			(entry->fault != NULL && !entry->debris))
			continue;
		if (entry->fault == NULL && status->dropped_at == 0)
		{
			status->dropped_at = GetCurrentTimestamp();
			(void) skv_entry_save_status(entry);
		}
		if (entry->debris ||
			(skv_backup_window_has_passed(status->dropped_at) && bequeath(entry, entries, outages)))
			ready = lappend(ready, entry);
	}
	return ready;
}

/* Raises no error, so it can run after the commit. */
static void
destroy(const List *entries, SkvOutages *outages, int level)
{
	ListCell *cell;

	foreach (cell, entries)
	{
		char *failure = skv_entry_destroy(lfirst(cell), outages);

		if (failure != NULL)
			ereport(
				level,
				(errmsg("could not destroy a dropped securekv key"),
				 errdetail_internal("%s", failure),
				 errhint(
					 "Old backups stay readable until it is destroyed; the server will try again.")));
	}
}

static bool
is_gone(const Touched *keyring)
{
	SkvKeyringTable table;

	if (keyring->database != MyDatabaseId)
		return find_database(skv_databases_list(), keyring->database) == NULL;
	return !skv_keyring_table_find(&table) ||
		   memcmp(skv_keyring_table_read(&table, PG_UINT64_MAX)->id, keyring->keyring_id,
				  SKV_KEYRING_ID_SIZE) != 0;
}

static void
before_commit(void)
{
	SkvOutages outages = {0};
	ListCell *cell;

	CommandCounterIncrement();
	foreach (cell, touched)
	{
		Touched *keyring = lfirst(cell);

		keyring->gone = is_gone(keyring);
		if (keyring->created && !keyring->gone)
			skv_keyring_tell_of_key();
		if (!keyring->gone)
			continue;
		skv_store_lock(keyring->keyring_id);
		doomed = list_concat(doomed, condemn(keyring->database, keyring->keyring_id, &outages));
		skv_store_unlock(keyring->keyring_id);
		ForceSyncCommit();
	}
}

static void
after_end(bool committed)
{
	SkvOutages outages = {0};
	List *keyrings = touched;
	List *entries = committed ? doomed : NIL;
	ListCell *cell;

	touched = doomed = NIL;
	foreach (cell, keyrings)
	{
		const Touched *keyring = lfirst(cell);
		List *unborn = NIL;

		if (committed ? keyring->gone : keyring->created)
			skv_slot_release(keyring->database, keyring->keyring_id);
		if (!committed && keyring->created)
			(void) skv_directory_list(keyring->keyring_id, &unborn);
		entries = list_concat(entries, unborn);
	}
	destroy(entries, &outages, WARNING);
}

void
skv_keyring_at_transaction(XactEvent event)
{
	MemoryContext outer;

	if (touched == NIL)
		return;
	outer = MemoryContextSwitchTo(TopTransactionContext);
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		before_commit();
	else if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT)
		after_end(event == XACT_EVENT_COMMIT);
	else if (event == XACT_EVENT_PREPARE)
		touched = doomed = NIL;
	MemoryContextSwitchTo(outer);
}

/* `replayed` was read before the catalogs showed the entry's keyring to be absent. */
static bool
was_dropped(const SkvEntry *entry, XLogRecPtr replayed)
{
	const SkvEntryHeader *header = &entry->file->header;
	TimeLineID timeline;

	if (!is_of_this_server(entry) || skv_recovery_is_tentative())
		return false;
	if (entry->file->status.dropped_at != 0 && entry->owner == SKV_OWNER_SELF &&
		!RecoveryInProgress())
		return true;
	if (!RecoveryInProgress() || XLogRecPtrIsInvalid(header->lsn) || header->lsn > replayed)
		return false;

	(void) skv_wal_position(&timeline);
	return tliOfPointInHistory(header->lsn - 1, readTimeLineHistory(timeline)) == header->timeline;
}

static void
sweep_entry(const SkvEntry *entry, XLogRecPtr replayed, SkvOutages *outages)
{
	if (!was_dropped(entry, replayed))
		return;

	/* A standby that restarts must not admit queries before it has replayed the drop again. */
	if (RecoveryInProgress())
		XLogFlush(replayed);
	skv_slot_release(entry->database, entry->keyring_id);
	skv_store_lock(entry->keyring_id);
	destroy(condemn(entry->database, entry->keyring_id, outages), outages, DEBUG1);
	skv_store_unlock(entry->keyring_id);
}

void
skv_keyring_sweep(void)
{
	SkvOutages outages = {0};
	TimeLineID timeline;
	XLogRecPtr replayed = skv_wal_position(&timeline);
	List *databases;
	List *entries;
	ListCell *cell;

	(void) skv_directory_list(NULL, &entries);
	databases = skv_databases_list();
	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (find_database(databases, entry->database) == NULL)
			sweep_entry(entry, replayed, &outages);
	}
}

void
skv_keyring_sweep_database(void)
{
	TimeLineID timeline;
	XLogRecPtr replayed = skv_wal_position(&timeline);
	SkvKeyWork work;
	List *entries;
	ListCell *cell;

	/* An entry is stamped under the lock that drops the table, for which this waits. */
	AcceptInvalidationMessages();
	InvalidateCatalogSnapshot();
	skv_work_begin(&work);
	(void) skv_directory_list(NULL, &entries);
	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId &&
			(work.keyring == NULL ||
			 memcmp(entry->keyring_id, work.keyring->id, SKV_KEYRING_ID_SIZE) != 0))
			sweep_entry(entry, replayed, &work.outages);
	}
	skv_work_end(&work, NULL);
}
