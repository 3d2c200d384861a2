/*
 * stored.c
 *		Every key and share that this server knows of, and destroying one by name.
 *
 * A name is a request (K3), and is refused only for what is known to be needed.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/timestamp.h"

#include "crypto/secret.h"
#include "keyring/clone.h"
#include "keyring/settle.h"
#include "keyring/stored.h"
#include "keystore/settings.h"

#define POLL_MICROSECONDS 50000

typedef struct Verdict
{
	SkvKeyState state;
	bool recorded; /* it is another server's, and this keyring does not say that it is gone */
	bool absent;   /* its keyring is */
	bool needed;   /* its database has no other key that does as well */
} Verdict;

static bool
is_of_this_keyring(const SkvKeyWork *work, const uint8 *keyring_id)
{
	return work->slot != NULL && memcmp(keyring_id, work->keyring->id, SKV_KEYRING_ID_SIZE) == 0;
}

/* The key directory, and for this database's keyring also what lies elsewhere. */
static char *
list_all(SkvKeyWork *work)
{
	List *files;
	char *failure = skv_directory_list(NULL, &files);
	ListCell *cell;

	if (work->slot != NULL && skv_work_list(work))
		skv_work_add_strays(work);
	foreach (cell, files)
	{
		if (!is_of_this_keyring(work, ((SkvEntry *) lfirst(cell))->keyring_id))
			work->entries = lappend(work->entries, lfirst(cell));
	}
	return failure;
}

/* The entries of the same database and keyring; if `spares`, those that could stand in for this. */
static List *
siblings(const SkvKeyWork *work, const SkvEntry *entry, bool spares)
{
	List *found = NIL;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		SkvEntry *other = lfirst(cell);

		if (other->database == entry->database &&
			memcmp(other->keyring_id, entry->keyring_id, SKV_KEYRING_ID_SIZE) == 0 &&
			(!spares ||
			 (skv_entry_is_ours(other) && other->file->status.state == SKV_ENTRY_IN_USE &&
			  (!skv_entry_is_ours(entry) ||
			   other->file->header.serial > entry->file->header.serial))))
			found = lappend(found, other);
	}
	return found;
}

static bool
is_needed(const SkvKeyring *keyring, const SkvEntry *entry, const List *spares)
{
	const SkvEntryHeader *header = &entry->file->header;

	if (entry->fault != NULL || skv_entry_is_stray(entry))
		return skv_entry_is_stray(entry) && !skv_keyring_leads(keyring, spares, keyring->current);
	if (!skv_keyring_fits(keyring, entry) || entry->file->status.state == SKV_ENTRY_RETIRED)
		return false;

	/* Ours of an ended ratchet is kept for the backup window, and goes when the store advances. */
	if (!skv_keyring_needs(keyring, header->ratchet))
		return skv_entry_is_ours(entry) && !skv_keyring_leads(keyring, spares, header->generation);
	return !skv_keyring_leads(keyring, spares, Max(header->generation, keyring->complete));
}

static Verdict
judge(SkvKeyWork *work, const SkvEntry *entry, const List *databases)
{
	SkvKeyring *keyring = work->keyring;
	bool here = entry->database == MyDatabaseId && is_of_this_keyring(work, entry->keyring_id);
	const SkvFact *record = here ? skv_work_record_of(work, entry->file->header.id) : NULL;
	bool known = here || skv_database_keyring(databases, entry->database,
											  siblings(work, entry, false), &keyring);
	Verdict verdict = {.absent = known && keyring == NULL};

	if (here)
		(void) skv_work_entry_fits(work, entry);
	verdict.recorded =
		record != NULL && record->shares.state != SKV_SHARES_GONE && !skv_entry_is_ours(entry);
	verdict.needed =
		!known || (keyring != NULL && is_needed(keyring, entry, siblings(work, entry, true)));
	if (entry->fault != NULL)
		verdict.state = SKV_KEY_UNREADABLE;
	else if (!skv_entry_is_ours(entry))
		verdict.state = SKV_KEY_FOREIGN;
	else if (verdict.absent)
		verdict.state = skv_entry_death(entry) != 0 ? SKV_KEY_DROPPED : SKV_KEY_ORPHANED;
	else if (verdict.needed)
		verdict.state = SKV_KEY_IN_USE;
	else if (entry->file->status.state == SKV_ENTRY_IN_USE && !skv_keyring_fits(keyring, entry))
		verdict.state = SKV_KEY_OTHER_HISTORY;
	else
		verdict.state = SKV_KEY_SUPERSEDED;
	return verdict;
}

static List *
add_rows(List *keys, const SkvEntry *entry, Verdict verdict)
{
	SkvKeyState state = verdict.state;
	const SkvEntryStatus *status = &entry->file->status;
	bool whole = entry->fault != NULL || skv_entry_is_spent(entry);
	SkvStoredKey key = {.key = pstrdup(entry->name), .database = entry->database, .state = state};

	key.name = key.key;
	key.of_primary = verdict.recorded && RecoveryInProgress();
	if (entry->fault == NULL)
	{
		key.generation = entry->file->header.generation;
		key.store = pstrdup(entry->file->header.formula);
		if (state == SKV_KEY_DROPPED)
			key.dies_at = skv_entry_death(entry);
		else if (state != SKV_KEY_IN_USE && status->dropped_at == 0)
			key.dies_at = status->dies_at;
		key.rotation_owed = state == SKV_KEY_IN_USE && (status->flags & SKV_ENTRY_MOVED) != 0;
		key.opens_dropped =
			state == SKV_KEY_IN_USE && (status->flags & SKV_ENTRY_OPENS_DROPPED) != 0;
	}
	for (int i = 0; i < (whole ? 1 : entry->formula->leaf_count); i++)
	{
		if (!whole)
		{
			key.name = skv_entry_share_name(entry, i);
			key.store = pstrdup(entry->formula->leaves[i]);
		}
		if (whole || status->shares[i] != SKV_SHARE_GONE)
			keys = lappend(keys, memcpy(palloc(sizeof(key)), &key, sizeof(key)));
	}
	return keys;
}

char *
skv_stored_keys(List **keys)
{
	SkvKeyWork work;
	List *databases;
	char *failure;
	ListCell *cell;

	*keys = NIL;
	skv_work_begin(&work);
	if (work.slot != NULL)
		skv_work_lock(&work);
	failure = list_all(&work);
	databases = skv_databases_list();
	foreach (cell, work.entries)
	{
		Verdict verdict = judge(&work, lfirst(cell), databases);

		MemoryContextSwitchTo(work.outer);
		*keys = add_rows(*keys, lfirst(cell), verdict);
		MemoryContextSwitchTo(work.memory);
	}
	return skv_work_end(&work, failure);
}

/* A share that nothing here knows of, such as a drill has left, if one of our stores has it. */
static SkvEntry *
ask_stores_for(SkvKeyWork *work, const char *name, const uint8 *keyring_id)
{
	SkvKey *share = skv_secret_alloc(work->memory, sizeof(SkvKey));
	bool needs_passphrase;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->owner != SKV_OWNER_SELF ||
			memcmp(entry->keyring_id, keyring_id, SKV_KEYRING_ID_SIZE) != 0)
			continue;
		for (int i = 0; i < entry->formula->leaf_count; i++)
		{
			SkvEntry *stray = skv_entry_of_share(name, entry->formula->leaves[i]);

			if (stray != NULL && skv_entry_read(stray, skv_bytes(NULL, 0), &work->outages, share,
												&needs_passphrase) == NULL)
				return stray;
		}
	}
	return NULL;
}

static SkvEntry *
find_named(SkvKeyWork *work, const char *name, const SkvEntryHeader *named)
{
	const char *key = skv_directory_entry_name(named);
	ListCell *cell;

	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (strcmp(entry->name, key) == 0 &&
			(!skv_entry_is_stray(entry) || strcmp(skv_entry_share_name(entry, 0), name) == 0))
			return entry;
	}
	return ask_stores_for(work, name, named->keyring_id);
}

static void
refuse(const SkvEntry *entry, const char *detail, const char *hint)
{
	ereport(ERROR,
			(errcode(ERRCODE_OBJECT_IN_USE), errmsg("securekv key %s is in use", entry->name),
			 errdetail_internal("%s", detail), errhint("%s", hint)));
}

/* A server that has just been promoted may not have recorded its own shares yet. */
static char *
why_sought(SkvKeyWork *work, const SkvEntry *entry)
{
	List *spares = siblings(work, entry, true);
	ListCell *cell;

	foreach (cell, spares)
	{
		if (skv_work_entry_fits(work, lfirst(cell)))
			skv_work_record(work, lfirst(cell), SKV_SHARES_STORED);
	}
	return skv_work_why_sought(work, entry, spares);
}

/* Does nothing, and leaves the work held up, if it is worth trying again before the deadline. */
static void
destroy_named(SkvKeyWork *work, SkvEntry *entry, bool force, TimestampTz deadline)
{
	Verdict verdict = judge(work, entry, skv_databases_list());
	bool here = entry->database == MyDatabaseId && is_of_this_keyring(work, entry->keyring_id);
	char *failure = NULL;

	if (verdict.needed)
		refuse(
			entry, "Its database may have no other key on this server.",
			"Drop the database, move its key with securekv_set_key_store(), or call securekv_claim_key() first.");
	if (!force && ((verdict.state == SKV_KEY_FOREIGN && skv_directory_writer_is_running(entry)) ||
				   (verdict.recorded && RecoveryInProgress())))
		refuse(entry, "The server that wrote it is running, or is this standby's primary.",
			   "Leave it to that server, or pass force => true.");
	if (!force && verdict.recorded && entry->fault == NULL)
		failure = why_sought(work, entry);
	work->held_up &= failure != NULL && GetCurrentTimestamp() < deadline;
	if (work->held_up)
		return;
	if (failure != NULL)
		refuse(entry, failure,
			   "Try again then, or pass force => true, after which those backups need an import.");
	if (verdict.absent && entry->fault == NULL && entry->file->status.state != SKV_ENTRY_RETIRED)
		failure = skv_clones_provide(entry, NULL, work->entries, &work->outages);
	if (failure != NULL)
		refuse(entry, psprintf("A clone could not be left its own copy. %s", failure),
			   "Use or drop the clone first.");

	/* Its writer may have stored later keys, of which this entry is our only trace. */
	if (verdict.recorded)
		skv_work_search(work);
	failure = skv_entry_retire_by_name(entry, force, &work->outages);
	if (failure == NULL && here)
		skv_work_record(work, entry, SKV_SHARES_GONE);
	failure = failure ? failure : skv_entry_remove(entry);
	if (failure != NULL)
		ereport(ERROR, (errcode(ERRCODE_SYSTEM_ERROR),
						errmsg("could not destroy securekv key %s", entry->name),
						errdetail_internal("%s", failure),
						errhint("Mend the store. If it is gone for good, pass force => true.")));
	if (verdict.absent && entry->path != NULL)
		skv_slot_release(entry->database, entry->keyring_id);
}

static bool
find_and_destroy(SkvKeyWork *work, const char *name, const SkvEntryHeader *named, bool force,
				 TimestampTz deadline)
{
	SkvEntry *entry;
	char *failure;

	skv_store_lock(named->keyring_id);
	if (is_of_this_keyring(work, named->keyring_id))
		skv_work_lock(work);
	failure = list_all(work);
	if (failure != NULL)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("securekv key directory cannot be used"), errdetail_internal("%s", failure),
				 errhint("Correct the directory, or securekv.key_directory.")));
	entry = find_named(work, name, named);
	if (entry != NULL)
		destroy_named(work, entry, force, deadline);
	skv_store_unlock(named->keyring_id);
	return entry != NULL;
}

bool
skv_stored_key_destroy(const char *name, bool force)
{
	TimestampTz deadline =
		TimestampTzPlusMilliseconds(GetCurrentTimestamp(), skv_key_store_timeout);
	SkvEntryHeader named = {0};
	const char *rest = skv_directory_parse_name(name, &named);

	if (rest == NULL || (*rest != '\0' && skv_entry_of_share(name, "file") == NULL))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("invalid name of a securekv key"),
				 errhint("Give a name from securekv_stored_keys.")));
	for (;;)
	{
		SkvKeyWork work;
		bool found;

		skv_work_begin(&work);
		found = find_and_destroy(&work, name, &named, force, deadline);
		skv_work_end(&work, NULL);
		if (!work.held_up)
			return found;
		pg_usleep(POLL_MICROSECONDS);
		CHECK_FOR_INTERRUPTS();
	}
}
