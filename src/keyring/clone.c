/*
 * clone.c
 *		Reads the keyrings of other databases, and leaves clones a copy of the key.
 *
 * No hook would see every clone: one may arrive by WAL, or be made while the
 * library is not loaded.  So clones are looked for when it matters, just before
 * a key is destroyed.  As CREATE DATABASE does, we read a database's pg_class
 * without connecting to it.  A clone's keyring has the OID of its template's,
 * which no DDL changes, and its rows say which keys it needs.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_class.h"
#include "catalog/pg_database.h"
#include "common/relpath.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "storage/smgr.h"
#include "utils/relmapper.h"
#include "utils/snapmgr.h"

#include "crypto/secret.h"
#include "keyring/clone.h"

List *
skv_databases_list(void)
{
	Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
	List *databases = NIL;
	SysScanDesc scan;
	HeapTuple row;

	InvalidateCatalogSnapshot();
	scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
	while (HeapTupleIsValid(row = systable_getnext(scan)))
	{
		Form_pg_database form = (Form_pg_database) GETSTRUCT(row);
		SkvDatabase *database = palloc(sizeof(SkvDatabase));

		database->oid = form->oid;
		database->tablespace = form->dattablespace;
		database->invalid = database_is_invalid_form(form);
		databases = lappend(databases, database);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return databases;
}

static bool
try_lock(List **held, LOCKTAG tag)
{
	if (LockAcquire(&tag, AccessShareLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
		return false;
	*held = lappend(*held, memcpy(palloc(sizeof(tag)), &tag, sizeof(tag)));
	return true;
}

static bool
try_lock_relation(List **held, Oid database, Oid relid)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, database, relid);
	return try_lock(held, tag);
}

/* A keyring that is being created matters only to its own key, and holds up nobody else. */
static bool
may_be_keyring(HeapTupleHeader tuple, Oid database, const List *entries)
{
	const FormData_pg_class *form = (Form_pg_class) ((char *) tuple + tuple->t_hoff);
	bool uncommitted;
	ListCell *cell;

	if (form->relkind != RELKIND_MATVIEW)
		return false;
	uncommitted = !HeapTupleHeaderXminCommitted(tuple) &&
				  TransactionIdIsInProgress(HeapTupleHeaderGetRawXmin(tuple));
	if (entries == NIL)
		return !uncommitted && strcmp(NameStr(form->relname), SKV_KEYRING_NAME) == 0;
	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (uncommitted && entry->database != database)
			continue;
		if (entry->fault != NULL || skv_entry_is_legacy(entry)
				? strcmp(NameStr(form->relname), SKV_KEYRING_NAME) == 0
				: form->oid == entry->file->header.mark)
			return true;
	}
	return false;
}

/* Dead rows of pg_class count too: their files are empty or gone. */
static List *
find_tables(const SkvDatabase *database, SkvFileLocator catalog, const List *entries)
{
	BlockNumber blocks = smgrnblocks(smgropen(catalog, SKV_NO_PROCESS), MAIN_FORKNUM);
	BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);
	List *tables = NIL;

	for (BlockNumber block = 0; block < blocks; block++)
	{
		Buffer buffer =
			ReadBufferWithoutRelcache(catalog, MAIN_FORKNUM, block, RBM_NORMAL, strategy, true);
		Page page = BufferGetPage(buffer);

		LockBuffer(buffer, BUFFER_LOCK_SHARE);
		for (OffsetNumber at = PageGetMaxOffsetNumber(page); at >= FirstOffsetNumber; at--)
		{
			ItemId item = PageGetItemId(page, at);
			HeapTupleHeader tuple =
				ItemIdIsNormal(item) ? (HeapTupleHeader) PageGetItem(page, item) : NULL;
			const FormData_pg_class *form;
			SkvKeyringTable *table;

			if (tuple == NULL || !may_be_keyring(tuple, database->oid, entries))
				continue;
			form = (Form_pg_class) ((char *) tuple + tuple->t_hoff);
			table = palloc0(sizeof(SkvKeyringTable));
			table->relid = form->oid;
			table->locator =
				(SkvFileLocator){form->reltablespace ? form->reltablespace : database->tablespace,
								 database->oid, form->relfilenode};
			tables = lappend(tables, table);
		}
		UnlockReleaseBuffer(buffer);
		CHECK_FOR_INTERRUPTS();
	}
	FreeAccessStrategy(strategy);
	return tables;
}

/* Whether one of the entries is the table's.  If so reads its facts, as far back as they go. */
static bool
read_keyring(const SkvKeyringTable *table, const List *entries, SkvKeyring **keyring)
{
	const uint8 *id = skv_keyring_table_id(table);
	uint64 floor = PG_UINT64_MAX;
	bool found = id != NULL && entries == NIL;
	ListCell *cell;

	foreach (cell, id ? entries : NIL)
	{
		const SkvEntry *entry = lfirst(cell);

		if (memcmp(entry->keyring_id, id, SKV_KEYRING_ID_SIZE) != 0)
			continue;
		found = true;
		floor = entry->fault ? floor : Min(floor, entry->file->header.generation);
	}
	if (found && keyring != NULL)
		*keyring = skv_keyring_table_read(table, floor);
	return found;
}

static bool
look_into(const SkvDatabase *database, const List *entries, List **locks, bool *has,
		  SkvKeyring **keyring)
{
	char *path = GetDatabasePath(database->oid, database->tablespace);
	SkvFileLocator catalog = {database->tablespace, database->oid, InvalidOid};
	LOCKTAG tag;
	ListCell *cell;

	/* It may have been dropped or moved since it was listed. */
	SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, database->oid, 0);
	if (database->invalid || !try_lock(locks, tag) ||
		!try_lock_relation(locks, database->oid, RelationRelationId) ||
		access(psprintf("%s/PG_VERSION", path), F_OK) != 0)
		return false;
	skv_locator_number(catalog) = skv_mapped_file_number(path, RelationRelationId);

	/* Only once a table is locked is it sure to keep its file. */
	foreach (cell, find_tables(database, catalog, entries))
	{
		if (!try_lock_relation(locks, database->oid, ((SkvKeyringTable *) lfirst(cell))->relid))
			return false;
	}
	foreach (cell, list_length(*locks) > 2 ? find_tables(database, catalog, entries) : NIL)
	{
		if (!try_lock_relation(locks, database->oid, ((SkvKeyringTable *) lfirst(cell))->relid))
			return false;
		*has = *has || read_keyring(lfirst(cell), entries, keyring);
	}
	return true;
}

/* With no entries, any keyring will do. */
static bool
look(const List *databases, Oid oid, const List *entries, bool *has, SkvKeyring **keyring)
{
	List *locks = NIL;
	bool known = true;
	ListCell *cell;

	*has = false;
	foreach (cell, databases)
	{
		if (((SkvDatabase *) lfirst(cell))->oid == oid)
			known = look_into(lfirst(cell), entries, &locks, has, keyring);
	}
	foreach (cell, locks)
		LockRelease(lfirst(cell), AccessShareLock, false);
	return known;
}

bool
skv_database_keyring(const List *databases, Oid oid, const List *entries, SkvKeyring **keyring)
{
	bool has;

	*keyring = NULL;
	return entries == NIL || look(databases, oid, entries, &has, keyring);
}

SkvKeyring *
skv_database_any_keyring(const List *databases, Oid oid)
{
	SkvKeyring *keyring = NULL;
	bool has;

	(void) look(databases, oid, NIL, &has, &keyring);
	return keyring;
}

bool
skv_database_has_keyring(const List *databases, Oid oid, const List *entries, bool *has)
{
	*has = false;
	return entries == NIL || look(databases, oid, entries, has, NULL);
}

/* With no keyring: whether the database has taken all its keys.  Else: whether it has this one. */
static bool
is_provided_for(Oid database, const SkvKeyring *keyring, uint64 ratchet, const List *entries)
{
	ListCell *cell;

	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == database && entry->path != NULL && entry->fault == NULL &&
			entry->file->status.state == SKV_ENTRY_IN_USE && entry->file->status.dropped_at == 0 &&
			(keyring ? entry->file->header.ratchet == ratchet && skv_keyring_fits(keyring, entry)
					 : !OidIsValid(entry->file->header.origin)))
			return true;
	}
	return false;
}

/* The entry has the id of its source, so that a search of that series finds it (K5). */
static char *
leave_copy(SkvEntry *source, const SkvKey *key, const SkvKeyring *clone, const List *entries,
		   SkvOutages *outages)
{
	SkvKey *stored = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	SkvEntryHeader header = source->file->header;
	bool needs_passphrase;
	SkvEntry *entry;
	char *failure =
		key ? NULL : skv_entry_read(source, skv_bytes(NULL, 0), outages, stored, &needs_passphrase);

	if (failure == NULL && key == NULL && !skv_entry_header_is_authentic(&header, stored))
		failure = psprintf("Key file \"%s\" is not authentic.", source->path);
	if (failure != NULL)
		return failure;

	header.origin = header.database;
	header.database = skv_locator_database(clone->table.locator);
	header.mark = clone->table.relid;
	header.lsn = skv_wal_position(&header.timeline);
	while (skv_entry_find(entries, skv_directory_entry_name(&header)) != NULL)
		header.id++;
	entry = skv_entry_new(&header, SKV_ENTRY_TENTATIVE);
	entry->file->status.flags = source->file->status.flags;
	failure = skv_entry_write(entry, key ? key : stored, outages);
	if (skv_entry_is_sufficient(entry))
		failure = skv_entry_confirm(entry);
	if (failure != NULL)
		(void) skv_entry_destroy(entry, outages);
	return failure;
}

char *
skv_clones_provide(SkvEntry *source, const SkvKey *key, const List *entries, SkvOutages *outages)
{
	uint64 ratchet = source->file->header.ratchet;
	List *databases = skv_databases_list();
	List *relatives = lappend(list_copy(entries), source);
	char *failure = NULL;
	ListCell *cell;

	foreach (cell, databases)
	{
		const SkvDatabase *database = lfirst(cell);
		SkvKeyring *clone;

		if (failure != NULL || database->oid == source->database || database->invalid)
			continue;

		/* Look even if it seems provided for: after a restore, its OID may once have been
		 * another's. */
		if (!skv_database_keyring(databases, database->oid, relatives, &clone) &&
			!is_provided_for(database->oid, NULL, 0, entries))
			failure = psprintf(
				"The database with OID %u is locked, and may be a clone that needs this key.",
				database->oid);
		else if (clone != NULL && skv_keyring_fits(clone, source) &&
				 skv_keyring_needs(clone, ratchet) &&
				 !is_provided_for(database->oid, clone, ratchet, entries))
			failure = leave_copy(source, key, clone, entries, outages);
	}
	return failure;
}
