/*
 * clone.c
 *		Finds the databases that were cloned from another, and leaves them a copy of its key.
 *
 * No hook would see every clone: one may arrive by WAL, or be made while the
 * library is not loaded.  So clones are looked for when it matters, just before
 * a key is destroyed.  CREATE DATABASE keeps the numbers of the files that it
 * copies, and the extension has a sequence, the mark, that nothing rewrites; a
 * database with a file of that number is a relative.
 *
 * Which relative it was cloned from cannot be seen from outside.  Each leaves
 * it a copy, and when it is first used it keeps the one that fits.
 */
#include "postgres.h"

#include <sys/stat.h>

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_database.h"
#include "common/relpath.h"
#include "utils/snapmgr.h"

#include "keyring/clone.h"
#include "keyring/table.h"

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

bool
skv_database_has_mark(const SkvDatabase *database, Oid mark)
{
	char *directory = GetDatabasePath(database->oid, database->tablespace);
	struct stat status;

	/* A dropped file is first emptied. */
	if (stat(psprintf("%s/%u", directory, mark), &status) == 0)
		return status.st_size > 0;

	/* If the directory cannot be seen, as while the database moves, it may have. */
	return errno != ENOENT || stat(psprintf("%s/PG_VERSION", directory), &status) != 0;
}

static bool
is_provided_for(Oid database, const SkvEntryHeader *source, const List *entries)
{
	ListCell *cell;

	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);
		const SkvEntryHeader *header = &entry->file->header;

		if (entry->database != database || entry->fault != NULL ||
			entry->file->status.state != SKV_ENTRY_IN_USE || entry->file->status.dropped_at != 0 ||
			memcmp(entry->keyring_id, source->keyring_id, SKV_KEYRING_ID_SIZE) != 0)
			continue;
		if (!OidIsValid(header->origin) ||
			(header->origin == source->database && header->ratchet == source->ratchet))
			return true;
	}
	return false;
}

List *
skv_clones_in_need(const SkvEntryHeader *source, const List *entries)
{
	List *clones = NIL;
	ListCell *cell;

	foreach (cell, skv_databases_list())
	{
		const SkvDatabase *database = lfirst(cell);

		if (database->oid != source->database && !database->invalid &&
			skv_database_has_mark(database, source->mark) &&
			!is_provided_for(database->oid, source, entries))
			clones = lappend_oid(clones, database->oid);
	}
	return clones;
}

char *
skv_clones_provide(const SkvEntryHeader *source, const List *clones, const SkvKey *key,
				   SkvOutages *outages)
{
	SkvEntryHeader *header = palloc(sizeof(SkvEntryHeader));
	ListCell *cell;

	*header = *source;
	header->origin = source->database;
	header->lsn = skv_wal_position(&header->timeline);
	foreach (cell, clones)
	{
		SkvEntry *entry;
		char *failure;

		header->database = lfirst_oid(cell);
		entry = skv_entry_new(header, SKV_ENTRY_TENTATIVE);
		failure = skv_entry_write(entry, key, outages);
		if (skv_entry_is_sufficient(entry))
		{
			entry->file->status.state = SKV_ENTRY_IN_USE;
			failure = skv_entry_save_status(entry);
		}
		if (failure != NULL)
		{
			(void) skv_entry_destroy(entry, outages);
			return failure;
		}
	}
	return NULL;
}
