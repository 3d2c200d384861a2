/*
 * drop.c
 *		Announces the end of a dropped keyring's key, and destroys it then.
 *
 * A drop may be a mistake, which recovery to an earlier time mends only while the
 * key exists.  So the dropping transaction merely stamps the entries with the end
 * of their grace, and says so.  A standby does that once replay has passed a point
 * at which the keyring existed, and it is absent.  An absence alone proves nothing:
 * the data may be an older backup.  Such a key stays, and is listed.
 */
#include "postgres.h"

#include "access/timeline.h"
#include "access/xlog.h"
#include "catalog/pg_class.h"
#include "catalog/pg_database.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/watch.h"
#include "keyring/clone.h"
#include "keyring/drop.h"
#include "keyring/durable.h"
#include "keyring/inventory.h"
#include "keystore/settings.h"

/* A keyring that this transaction has created or dropped, perhaps in an aborted subtransaction. */
typedef struct Touched
{
	Oid database;
	uint8 keyring_id[SKV_KEYRING_ID_SIZE];
	char *created_in; /* the store of its first key; NULL if it was dropped */
	List *openers;	  /* the entries, its relatives' too, that open what it wrote */
	bool gone;
	List *doomed; /* entries to destroy once the commit is on disk */
} Touched;

/* In TopTransactionContext. */
static List *touched;

static Touched *
touch(Oid database, const uint8 *keyring_id)
{
	Touched *keyring;
	ListCell *cell;

	foreach (cell, touched)
	{
		keyring = lfirst(cell);
		if (keyring->database == database &&
			memcmp(keyring->keyring_id, keyring_id, SKV_KEYRING_ID_SIZE) == 0)
			return keyring;
	}
	keyring = palloc0(sizeof(Touched));
	keyring->database = database;
	memcpy(keyring->keyring_id, keyring_id, SKV_KEYRING_ID_SIZE);
	skv_watch_transactions();
	touched = lappend(touched, keyring);
	return keyring;
}

static void
tell_of_key(const char *store)
{
	ereport(
		NOTICE,
		(errmsg("securekv has made this database's key in \"%s\"",
				strcmp(store, "file") == 0 ? skv_key_directory : store),
		 errdetail(
			 "Without it the data in securekv tables is lost. Backups of the data directory do not hold it."),
		 errhint("Give each standby its own copy of the key.")));
}

void
skv_keyring_note_created(const uint8 *keyring_id, const char *store, bool uncommitted)
{
	MemoryContext outer = MemoryContextSwitchTo(TopTransactionContext);

	/* An extension's script is muted. */
	if (uncommitted)
		touch(MyDatabaseId, keyring_id)->created_in = pstrdup(store);
	else
		tell_of_key(store);
	MemoryContextSwitchTo(outer);
}

static void
warn_of_kept_key(const char *why)
{
	ereport(WARNING,
			(errmsg("a securekv key of what is dropped may remain, and will not be destroyed"),
			 errdetail_internal("%s", why),
			 errhint("Find it in securekv_stored_keys, and call securekv_destroy_key().")));
}

static bool
opens_writes_of(const SkvKeyring *keyring, Oid database, const SkvEntry *entry)
{
	for (uint64 generation = entry->file->header.generation;
		 skv_keyring_fits(keyring, entry) && generation <= keyring->current; generation++)
	{
		const SkvFact *fact = skv_keyring_begun(keyring, generation);

		if (fact->database == database && fact->ratchet == entry->file->header.ratchet)
			return true;
	}
	return false;
}

/* If the database cannot be looked into, as after an interrupted drop, all its keys are meant. */
static void
note_drop(Oid database)
{
	List *entries;
	char *failure = skv_directory_list(NULL, &entries);
	SkvKeyring *keyring;
	bool known = skv_database_keyring(skv_databases_list(), database, entries, &keyring);
	Touched *dropped = keyring ? touch(database, keyring->id) : NULL;
	ListCell *cell;

	if (failure != NULL)
		warn_of_kept_key(failure);
	foreach (cell, keyring ? skv_keyring_recall(keyring, database) : NIL)
	{
		const SkvEntry *entry = lfirst(cell);

		if (skv_entry_find(entries, entry->name) == NULL)
			ereport(WARNING,
					(errmsg("another server's shares of what is dropped will be listed no more"),
					 errdetail("Their names begin with %s, in %s.", entry->name,
							   entry->file->header.formula),
					 errhint("If that server is gone, destroy them in their stores.")));
	}
	foreach (cell, entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (dropped != NULL && opens_writes_of(keyring, database, entry))
			dropped->openers = lappend(dropped->openers, entry);
		else if (!known && entry->database == database && skv_entry_death(entry) == 0)
			(void) touch(database, entry->keyring_id);
	}
}

static bool
is_keyring_table(Oid relid)
{
	const char *name = get_rel_relkind(relid) == RELKIND_MATVIEW ? get_rel_name(relid) : NULL;
	SkvKeyringTable table;

	return name != NULL && strcmp(name, SKV_KEYRING_NAME) == 0 && skv_keyring_table_find(&table) &&
		   table.relid == relid;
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
	bool of_keyring = (access == OAT_DROP || access == OAT_POST_ALTER) && !IsBinaryUpgrade &&
					  column == 0 && catalog == RelationRelationId && is_keyring_table(object);

	if (access == OAT_DROP && (of_keyring || (catalog == DatabaseRelationId && !IsBinaryUpgrade)))
	{
		MemoryContext outer = MemoryContextSwitchTo(TopTransactionContext);

		note_drop(of_keyring ? MyDatabaseId : object);
		MemoryContextSwitchTo(outer);
	}
	else if (of_keyring)
		refuse_emptying(object);
}

static void
announce(SkvEntry *entry)
{
	SkvEntryStatus *status = &entry->file->status;
	int grace = Max(skv_dropped_key_grace, skv_backup_window);
	char *failure;

	if (!skv_entry_is_ours(entry))
	{
		if (!entry->blank)
			warn_of_kept_key(
				psprintf("Key file \"%s\" %s.", entry->path,
						 entry->fault ? entry->fault : "was written by another server"));
		return;
	}
	skv_directory_sign(status);
	status->dropped_at = GetCurrentTimestamp();
	status->dies_at = status->dropped_at + grace * USECS_PER_SEC;
	failure = skv_entry_save_status(entry);
	entry->owner = failure ? SKV_OWNER_OTHER : SKV_OWNER_SELF;
	if (failure != NULL)
		warn_of_kept_key(failure);
	else if (grace > 0)
		ereport(
			WARNING,
			(errmsg("the dropped securekv key will be destroyed at %s",
					timestamptz_to_str(status->dies_at)),
			 errdetail(
				 "Until then it opens old backups; afterwards no recovery brings their securekv tables back."),
			 errhint(
				 "To destroy it now, call securekv_destroy_key('%s') in any database that has the extension.",
				 entry->name)));
}

/* Announces the end of a keyring's entries, and returns those whose time has come. */
static List *
condemn(const Touched *keyring, bool afresh, SkvOutages *outages)
{
	List *due = NIL;
	List *entries;
	ListCell *cell;

	(void) skv_directory_list(keyring->keyring_id, &entries);
	foreach (cell, entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (entry->database != keyring->database)
			continue;
		if (skv_entry_find(keyring->openers, entry->name) != NULL)
			entry->file->status.flags |= SKV_ENTRY_OPENS_DROPPED;
		if (afresh || (skv_entry_is_ours(entry) && skv_entry_death(entry) == 0))
			announce(entry);

		/* If clones cannot be left the key, it stays until they have taken it. */
		if (skv_entry_death(entry) != 0 &&
			(entry->file->status.state == SKV_ENTRY_RETIRED ||
			 skv_clones_provide(entry, NULL, entries, outages) == NULL) &&
			skv_entry_death(entry) <= GetCurrentTimestamp())
			due = lappend(due, entry);
	}
	return due;
}

/* Destroying a relative's key takes a rekey, which is not ours to ask for (K3). */
static void
warn_of_relatives(const Touched *keyring)
{
	List *entries;
	ListCell *cell;

	(void) skv_directory_list(keyring->keyring_id, &entries);
	foreach (cell, entries)
	{
		SkvEntry *entry = lfirst(cell);
		bool just_left = entry->file->header.origin == keyring->database &&
						 (entry->file->status.flags & SKV_ENTRY_OPENS_DROPPED) != 0;
		const char *name;

		if (entry->database == keyring->database || !skv_entry_is_ours(entry) ||
			skv_entry_death(entry) != 0 ||
			(!just_left && skv_entry_find(keyring->openers, entry->name) == NULL) ||
			(name = get_database_name(entry->database)) == NULL)
			continue;
		entry->file->status.flags |= SKV_ENTRY_OPENS_DROPPED;
		(void) skv_entry_save_status(entry);
		ereport(WARNING, (errmsg("the key of database \"%s\" still opens what is dropped", name),
						  errdetail("One was cloned from the other."),
						  errhint("Call securekv_rekey() in that database.")));
	}
}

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
					 "Old backups stay readable until it is destroyed; see securekv_stored_keys.")));
	}
}

static bool
is_gone(const Touched *keyring)
{
	SkvKeyringTable table;

	/* DROP DATABASE is a transaction of its own. */
	return keyring->database != MyDatabaseId || !skv_keyring_table_find(&table) ||
		   memcmp(skv_keyring_table_read(&table, PG_UINT64_MAX)->id, keyring->keyring_id,
				  SKV_KEYRING_ID_SIZE) != 0;
}

static void
before_commit(Touched *keyring, SkvOutages *outages)
{
	CommandCounterIncrement();
	keyring->gone = is_gone(keyring);
	if (keyring->created_in != NULL && !keyring->gone)
		tell_of_key(keyring->created_in);
	if (keyring->created_in != NULL || !keyring->gone)
		return;
	skv_store_lock(keyring->keyring_id);
	keyring->doomed = condemn(keyring, true, outages);
	warn_of_relatives(keyring);
	skv_store_unlock(keyring->keyring_id);
	ForceSyncCommit();
}

/* Raises no error.  A key whose keyring was never committed opens nothing that ever was. */
static void
after_end(const Touched *keyring, bool committed, SkvOutages *outages)
{
	List *doomed = keyring->doomed;

	if (committed ? !keyring->gone : keyring->created_in == NULL)
		return;
	skv_slot_release(keyring->database, keyring->keyring_id);
	if (keyring->created_in != NULL)
		(void) skv_directory_list(keyring->keyring_id, &doomed);
	destroy(doomed, outages, WARNING);
}

void
skv_keyring_at_transaction(XactEvent event)
{
	bool ending = event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE;
	List *keyrings = touched;
	SkvOutages outages = {0};
	MemoryContext outer;
	ListCell *cell;

	if (keyrings == NIL)
		return;
	touched = ending ? touched : NIL;
	outer = MemoryContextSwitchTo(TopTransactionContext);
	foreach (cell, keyrings)
	{
		if (ending)
			before_commit(lfirst(cell), &outages);
		else if (event != XACT_EVENT_PREPARE)
			after_end(lfirst(cell), event == XACT_EVENT_COMMIT, &outages);
	}
	MemoryContextSwitchTo(outer);
}

/* Whether this standby has replayed a point at which the entry's keyring existed. */
static bool
has_seen(const SkvEntryHeader *header, XLogRecPtr replayed, TimeLineID timeline)
{
	return RecoveryInProgress() && !XLogRecPtrIsInvalid(header->lsn) && header->lsn <= replayed &&
		   tliOfPointInHistory(header->lsn - 1, readTimeLineHistory(timeline)) == header->timeline;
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
	foreach (cell, skv_recovery_is_tentative() ? NIL : entries)
	{
		SkvEntry *entry = lfirst(cell);
		TimestampTz death = skv_entry_death(entry);
		Touched dropped = {.database = entry->database};
		bool has;

		if (!skv_entry_is_ours(entry) || entry->file->header.system_id != GetSystemIdentifier() ||
			(death != 0 ? death > GetCurrentTimestamp()
						: !has_seen(&entry->file->header, replayed, timeline)) ||
			!skv_database_has_keyring(databases, entry->database, list_make1(entry), &has) || has)
			continue;

		/* A standby that restarts must not admit queries before it has replayed the drop again. */
		if (RecoveryInProgress())
			XLogFlush(skv_wal_position(&(TimeLineID){0}));
		memcpy(dropped.keyring_id, entry->keyring_id, SKV_KEYRING_ID_SIZE);
		skv_slot_release(entry->database, entry->keyring_id);
		skv_store_lock(entry->keyring_id);
		destroy(condemn(&dropped, false, &outages), &outages, DEBUG1);
		skv_store_unlock(entry->keyring_id);
	}
}
