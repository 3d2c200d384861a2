/*
 * inventory.c
 *		All that may hold a keyring's key.
 *
 * The key directory tells only of what this server wrote or was given.  So a
 * primary also records in the keyring when it has stored shares elsewhere, and
 * when they are gone.  A server that takes over from it thus knows what it left.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"

#include "crypto/secret.h"
#include "keyring/inventory.h"
#include "keystore/settings.h"

/* Version 0.1.0 did not record the end of shares, so a search tries this many of its last. */
#define MAX_UNMARKED (2 * SKV_MAX_HELD_KEYS)

bool
skv_work_entry_fits(SkvKeyWork *work, const SkvEntry *entry)
{
	if (entry->fault == NULL && !skv_entry_is_stray(entry))
		skv_keyring_reach(work->keyring, entry->file->header.generation);
	return skv_keyring_fits(work->keyring, entry);
}

const SkvFact *
skv_work_record_of(const SkvKeyWork *work, uint64 id)
{
	const SkvFact *found = NULL;
	ListCell *cell;

	foreach (cell, work->keyring->stores)
	{
		const SkvFact *fact = lfirst(cell);

		if (fact->shares.entry == id && fact->database == MyDatabaseId &&
			(found == NULL || fact->shares.state > found->shares.state))
			found = fact;
	}
	return found;
}

/* False if the file system gives no time of birth, without which containers may all look alike. */
static bool
name_this_writer(uint8 writer[SKV_PRF_SIZE])
{
	SkvFileIdentity directory = skv_disk_identify(skv_key_directory);
	SkvEntryStatus self;

	if (directory.born[0] == 0)
		return false;
	skv_directory_sign(&self);
	memcpy(writer, self.owner, SKV_OWNER_SIZE);
	memcpy(writer + SKV_OWNER_SIZE, &directory, sizeof(directory));
	return true;
}

bool
skv_work_recorded_as_ours(const SkvKeyWork *work, const SkvEntry *entry)
{
	const SkvFact *record = skv_work_record_of(work, entry->file->header.id);
	uint8 writer[SKV_PRF_SIZE] = {0};

	return record != NULL && name_this_writer(writer) &&
		   memcmp(record->writer, writer, sizeof(writer)) == 0;
}

void
skv_work_record(SkvKeyWork *work, const SkvEntry *entry, SkvSharesState state)
{
	const SkvEntryHeader *header = &entry->file->header;
	const SkvFact *last = skv_work_record_of(work, header->id);
	SkvStoreFact *record;

	if (entry->database != MyDatabaseId || entry->fault != NULL || skv_entry_is_stray(entry) ||
		skv_entry_is_local(entry) || RecoveryInProgress() ||
		(last != NULL && last->shares.state >= state))
		return;
	record = palloc0(sizeof(SkvStoreFact) + sizeof(header->formula));
	record->fact = (SkvFact){.kind = SKV_FACT_STORE,
							 .generation = header->generation,
							 .ratchet = header->ratchet,
							 .shares = {header->id, state}};
	memcpy(record->fact.keyring_id, entry->keyring_id, SKV_KEYRING_ID_SIZE);
	if (state == SKV_SHARES_STORED && entry->owner == SKV_OWNER_SELF)
		(void) name_this_writer(record->fact.writer);
	snprintf(record->formula, sizeof(header->formula), "%s",
			 state == SKV_SHARES_STORED ? header->formula : "");
	skv_keyring_table_append(&work->keyring->table, &record->fact, record->formula);
	work->keyring->stores = lcons(record, work->keyring->stores);
}

void
skv_work_record_own(SkvKeyWork *work)
{
	ListCell *cell;

	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (entry->owner == SKV_OWNER_SELF && skv_work_entry_fits(work, entry))
			skv_work_record(work, entry, SKV_SHARES_STORED);
	}
}

/* An entry in a record's store, for the key of the generation that `begun` began. */
static SkvEntry *
recall(const SkvFact *record, const SkvFact *begun, uint64 id, Oid database)
{
	SkvEntryHeader header = {
		.id = id, .generation = begun->generation, .ratchet = begun->ratchet, .database = database};

	memcpy(header.keyring_id, begun->keyring_id, SKV_KEYRING_ID_SIZE);
	memcpy(header.check, begun->check, sizeof(header.check));
	snprintf(header.formula, sizeof(header.formula), "%s",
			 ((const SkvStoreFact *) record)->formula);
	return skv_entry_recall(&header);
}

/* The records, of any database, that no later one closes.  Those come soon, so `gone` is short. */
static List *
open_records(const SkvKeyring *keyring)
{
	List *gone = NIL;
	List *open = NIL;
	ListCell *cell;

	foreach (cell, keyring->stores)
	{
		SkvFact *fact = lfirst(cell);
		int at = 0;

		while (at < list_length(gone) &&
			   (((SkvFact *) list_nth(gone, at))->shares.entry != fact->shares.entry ||
				((SkvFact *) list_nth(gone, at))->database != fact->database))
			at++;
		if (fact->shares.state == SKV_SHARES_GONE)
			gone = lcons(fact, gone);
		else if (at < list_length(gone))
			gone = list_delete_nth_cell(gone, at);
		else if (fact->shares.state == SKV_SHARES_STORED)
			open = lappend(open, fact);
	}
	return open;
}

List *
skv_keyring_recall(SkvKeyring *keyring, Oid database)
{
	const SkvFact *completion = skv_keyring_completion(keyring, keyring->complete);
	List *entries = NIL;
	ListCell *cell;

	if (completion != NULL && completion->ratchet != 0)
		skv_keyring_reach(keyring, completion->ratchet);
	foreach (cell, open_records(keyring))
	{
		const SkvFact *record = lfirst(cell);
		SkvEntry *entry;

		if (record->database != database)
			continue;
		skv_keyring_reach(keyring, record->generation);
		entry = recall(record, skv_keyring_begun(keyring, record->generation), record->shares.entry,
					   database);
		if (!skv_entry_is_spent(entry))
			entries = lappend(entries, entry);
	}
	return entries;
}

static bool
is_gone(const SkvKeyWork *work, uint64 id)
{
	const SkvFact *record = skv_work_record_of(work, id);

	return record != NULL && record->shares.state == SKV_SHARES_GONE;
}

bool
skv_work_list(SkvKeyWork *work)
{
	char *failure = skv_directory_list(work->keyring->id, &work->entries);
	ListCell *cell;

	if (failure != NULL)
		return skv_work_fail(work,
							 (SkvKeyProblem){ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
											 "securekv key directory cannot be used", failure,
											 "Correct the directory, or securekv.key_directory."});
	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId && entry->owner != SKV_OWNER_SELF &&
			skv_work_entry_fits(work, entry) && is_gone(work, entry->file->header.id))
			skv_entry_note_spent(entry);
	}
	foreach (cell, skv_keyring_recall(work->keyring, MyDatabaseId))
	{
		SkvEntry *entry = lfirst(cell);

		if (!is_gone(work, entry->file->header.id) &&
			skv_entry_find(work->entries, entry->name) == NULL)
			work->entries = lappend(work->entries, entry);
	}
	return true;
}

void
skv_work_add_strays(SkvKeyWork *work)
{
	ListCell *cell;

	work->listings = (SkvListings){0};
	foreach (cell, list_copy(work->entries))
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId && entry->fault == NULL)
			work->entries = skv_entry_find_strays(entry, work->entries, &work->listings);
	}
}

static void
try_entry(SkvKeyWork *work, SkvEntry *entry)
{
	SkvKey *key = skv_secret_alloc(work->memory, sizeof(SkvKey));
	const SkvEntry *known = skv_entry_find(work->entries, entry->name);
	bool needs_passphrase;

	if ((known == NULL || known->fault != NULL) && skv_entry_may_open(entry) &&
		skv_entry_read(entry, skv_bytes(NULL, 0), &work->outages, key, &needs_passphrase) == NULL &&
		skv_ratchet_fits(key, skv_keyring_begun(work->keyring, entry->file->header.generation)))
	{
		work->entries = lappend(work->entries, entry);
		skv_work_record(work, entry, SKV_SHARES_STORED);
	}
}

/* Asks for each entry of a record's series, from its generation to `last`. */
static void
follow_series(SkvKeyWork *work, const SkvFact *record, uint64 last, Oid database)
{
	uint64 series = skv_entry_series(record->shares.entry,
									 skv_keyring_begun(work->keyring, record->generation)->check);

	for (uint64 generation = record->generation; generation <= last; generation++)
	{
		const SkvFact *begun = skv_keyring_begun(work->keyring, generation);

		CHECK_FOR_INTERRUPTS();
		for (int attempt = 0; attempt < SKV_ENTRY_ATTEMPTS; attempt++)
			try_entry(work,
					  recall(record, begun, skv_entry_id(series, begun->check, attempt), database));
	}
}

void
skv_work_search(SkvKeyWork *work)
{
	SkvKeyring *keyring = work->keyring;
	bool inherited = skv_keyring_begun(keyring, keyring->complete)->database != MyDatabaseId;
	List *records;
	ListCell *cell;

	skv_keyring_reach(keyring, 1);
	records = open_records(keyring);
	foreach (cell, keyring->stores)
	{
		if (((SkvFact *) lfirst(cell))->shares.state != SKV_SHARES_UNMARKED ||
			foreach_current_index(cell) == MAX_UNMARKED)
			break;
		records = lappend(records, lfirst(cell));
	}

	/* A clone's first entries continue its template's series, and it may still need the template's.
	 */
	foreach (cell, records)
	{
		const SkvFact *record = lfirst(cell);
		bool may_go_on = record->shares.state == SKV_SHARES_STORED || cell == list_head(records);
		uint64 last = may_go_on ? keyring->current : record->generation;

		if (record->database == MyDatabaseId || inherited)
			follow_series(work, record, last, MyDatabaseId);
		if (record->database != MyDatabaseId && inherited)
			follow_series(work, record, last, record->database);
	}
}

/* NULL, or words for an entry that may keep an old key, and that no rekey here will destroy. */
static char *
name_keeper(SkvKeyWork *work, const SkvEntry *entry)
{
	const SkvEntryHeader *header = &entry->file->header;
	bool here = entry->database == MyDatabaseId;
	bool ours = skv_entry_is_ours(entry);
	const char *database;

	if (entry->fault != NULL)
		return entry->blank ? NULL
							: psprintf("key file \"%s\", which %s", entry->path, entry->fault);

	/* The shares that another server's entry lacks may be with that server. */
	if (!skv_entry_may_open(entry) && (ours || skv_entry_is_spent(entry)))
		return NULL;
	if (!skv_entry_is_stray(entry) && !skv_work_entry_fits(work, entry))
		return here && (!ours || entry->file->status.state == SKV_ENTRY_IN_USE)
				   ? psprintf("key file \"%s\", which opens another history of this database",
							  entry->path)
				   : NULL;
	if ((here && ours) || Max(header->generation, 1) >= work->keyring->complete)
		return NULL;
	if (here)
		return psprintf("key %s in %s, which this server did not write", entry->name,
						header->formula);
	database = get_database_name(entry->database);
	if (database == NULL || entry->file->status.dropped_at != 0)
		return psprintf("key %s of a dropped database that shared this one's key", entry->name);
	return psprintf("database \"%s\", which has shared this one's key since one was cloned",
					database);
}

/*
 * A store that keeps our key, and does not say what else it has, may have any old one (E8).  One
 * that was down when the key was stored does not count, or no formula could erase without it.
 */
static char *
name_unlisted_store(const SkvKeyWork *work)
{
	char *store = NULL;
	ListCell *cell;

	foreach (cell, work->keyring->complete > 1 ? work->entries : NIL)
	{
		const SkvEntry *entry = lfirst(cell);

		if (store == NULL && entry->database == MyDatabaseId && entry->fault == NULL &&
			entry->owner == SKV_OWNER_SELF && entry->file->status.state == SKV_ENTRY_IN_USE)
			store = skv_entry_unlisted_store(entry, &work->listings);
	}
	return store;
}

SkvReach
skv_work_reach(SkvKeyWork *work)
{
	SkvReach reach = {.keeper = name_unlisted_store(work)};
	ListCell *cell;

	reach.oldest = reach.keeper != NULL ? 1 : work->keyring->current;
	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);
		bool fits = skv_work_entry_fits(work, entry);
		uint64 generation =
			fits || skv_entry_is_stray(entry) ? Max(entry->file->header.generation, 1) : 1;
		char *keeper = name_keeper(work, entry);

		if (keeper != NULL)
			reach.keeper = keeper;
		else if (fits && entry->database == MyDatabaseId && skv_entry_is_ours(entry) &&
				 skv_entry_may_open(entry))
			reach.store = reach.store == 0 ? generation : Min(reach.store, generation);
		else
			continue;
		reach.oldest = Min(reach.oldest, generation);
	}
	reach.oldest = Min(reach.oldest, reach.store);
	return reach;
}
