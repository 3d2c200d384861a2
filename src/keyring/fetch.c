/*
 * fetch.c
 *		Brings the key from its store into shared memory, or says exactly why not.
 *
 * An entry's header carries its generation and check value, so whether it fits
 * the data is known before any store is asked.  A database whose own entries are
 * not enough tries other servers', and then, since it may be a new clone, those of
 * the databases that share its keyring.  Nothing here ever makes a key.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "crypto/secret.h"
#include "keyring/fetch.h"
#include "keyring/settle.h"
#include "keystore/settings.h"

#define RESTORE_HINT                                                                                   \
	"Put this database's key file back, or import its key with securekv_import_key(). A standby or a " \
	"restored copy needs its own copy of the key directory, or securekv_claim_key() if the "           \
	"shares are outside it."

static bool
not_ready(SkvKeyWork *work, const char *message, const char *detail, const char *hint)
{
	return skv_work_fail(
		work, (SkvKeyProblem){ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message, detail, hint});
}

static bool
locked(SkvKeyWork *work, const char *detail)
{
	return not_ready(work, "securekv key is locked", detail,
					 "Call securekv_unlock(), with the passphrase if the store has one.");
}

bool
skv_work_has_keyring(SkvKeyWork *work)
{
	if (work->keyring == NULL)
		return not_ready(work, "extension \"securekv\" is not installed in this database", NULL,
						 "Run CREATE EXTENSION securekv.");
	if (work->keyring->deferred)
		return not_ready(work, "securekv has not made this database's key yet",
						 "It could not be made when the extension was created.",
						 "The first write to a securekv table makes the key.");
	if (work->keyring->current == 0)
		return skv_work_fail(work,
							 (SkvKeyProblem){ERRCODE_DATA_CORRUPTED, "securekv keyring is empty",
											 "A new key is never made where there may be data.",
											 "Restore the database from a physical backup."});
	if (work->slot == NULL)
		return skv_work_fail(
			work, (SkvKeyProblem){ERRCODE_CONFIGURATION_LIMIT_EXCEEDED,
								  "too many databases have a securekv key loaded", NULL,
								  "Raise securekv.max_databases, and restart the server."});
	return true;
}

static bool
explain_absence(SkvKeyWork *work)
{
	const SkvFact *newest = skv_keyring_begun(work->keyring, work->keyring->current);
	char id[2 * SKV_KEYRING_ID_SIZE + 1] = {0};

	hex_encode((const char *) work->keyring->id, SKV_KEYRING_ID_SIZE, id);
	if (newest->ratchet > 1)
		return not_ready(
			work, "securekv key is missing",
			psprintf(
				"Key directory \"%s\" has no key of keyring %s from generation %llu on, at which the key was rotated.",
				skv_key_directory, id, (unsigned long long) newest->ratchet),
			RESTORE_HINT);
	return not_ready(
		work, "securekv key is missing",
		psprintf("Key directory \"%s\" has no key of keyring %s.", skv_key_directory, id),
		RESTORE_HINT);
}

/* Why an entry of this database does not fit. */
static bool
explain_misfit(SkvKeyWork *work, const SkvEntry *entry)
{
	const SkvEntryHeader *header = &entry->file->header;

	if (entry->fault != NULL)
		return not_ready(work, "securekv key is wrong or unreadable",
						 psprintf("Key file \"%s\" %s.", entry->path, entry->fault), RESTORE_HINT);
	if (header->generation > work->keyring->current)
		return not_ready(
			work, "securekv key is ahead of the data",
			psprintf(
				"Key store %s in \"%s\" is at generation %llu, and the data at generation %llu, whose key a rekey has destroyed.",
				header->formula, skv_key_directory, (unsigned long long) header->generation,
				(unsigned long long) work->keyring->current),
			"Replay WAL past that rekey, or import an older key with securekv_import_key().");
	return not_ready(
		work, "securekv key is wrong for this data",
		psprintf(
			"Key store %s in \"%s\" holds generation %llu of another history of this database.",
			header->formula, skv_key_directory, (unsigned long long) header->generation),
		"After a rewind or a restore, bring the key of the server that this data comes from, with securekv_import_key().");
}

static bool
may_read(SkvKeyWork *work, const SkvEntry *entry, SkvFetch fetch)
{
	const SkvEntryHeader *header = &entry->file->header;

	if (entry->owner == SKV_OWNER_RIVAL && !fetch.claim)
		return not_ready(
			work, "securekv key belongs to another server",
			psprintf("Key directory \"%s\" serves the data directory \"%s\".", skv_key_directory,
					 header->data_directory),
			"Point securekv.key_directory at a copy of that directory. If the other server is gone for good, call securekv_claim_key().");
	if (!fetch.borrow && !skv_entry_is_offered(entry))
		return not_ready(
			work, "securekv key may belong to another server",
			psprintf(
				"Key directory \"%s\" was copied or moved, and key store %s keeps shares outside it.",
				skv_key_directory, header->formula),
			"Call securekv_claim_key() to give this server shares of its own there, or securekv_set_key_store() to choose another store.");
	return true;
}

static bool
read_key(SkvKeyWork *work, SkvEntry *entry, SkvFetch fetch)
{
	SkvHeldKey *key = skv_secret_alloc(work->memory, sizeof(SkvHeldKey));
	const char *store = entry->file->header.formula;
	bool needs_passphrase;
	char *failure;

	if (!may_read(work, entry, fetch))
		return false;
	key->generation = entry->file->header.generation;
	failure = skv_entry_read(entry, fetch.passphrase, &work->outages, &key->key, &needs_passphrase);

	if (needs_passphrase && fetch.passphrase.data == NULL)
		return locked(work, psprintf("Key store %s needs its passphrase.", store));
	if (needs_passphrase)
		return skv_work_fail(
			work, (SkvKeyProblem){ERRCODE_INVALID_PASSWORD, "wrong passphrase for the securekv key",
								  NULL, "Give the passphrase that was last set on this server."});
	if (failure != NULL)
		return skv_work_fail(
			work,
			(SkvKeyProblem){ERRCODE_SYSTEM_ERROR, "could not read the securekv key from its store",
							failure,
							"Bring the store back, or import the key with securekv_import_key()."});
	if (!skv_ratchet_fits(&key->key, skv_keyring_begun(work->keyring, key->generation)))
		return not_ready(work, "securekv key is wrong for this data",
						 psprintf("Key store %s gave a key that fails the keyring's check.", store),
						 RESTORE_HINT);

	skv_ratchet_hold(work->keyring, work->held, key);
	return true;
}

/* Oldest generation first, and then the entry written last. */
static int
compare_entries(const ListCell *a, const ListCell *b)
{
	const SkvEntryHeader *first = &((SkvEntry *) lfirst(a))->file->header;
	const SkvEntryHeader *second = &((SkvEntry *) lfirst(b))->file->header;

	if (first->generation != second->generation)
		return first->generation < second->generation ? -1 : 1;
	return (first->serial < second->serial) - (first->serial > second->serial);
}

typedef enum Rank
{
	OWN,
	FOREIGN,
	RELATED
} Rank;

static List *
fitting_entries(SkvKeyWork *work, Rank rank, SkvFetch fetch)
{
	List *fitting = NIL;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);
		Rank its = entry->database != MyDatabaseId ? RELATED
				   : skv_entry_is_ours(entry)	   ? OWN
												   : FOREIGN;

		if (its == rank && (entry->path != NULL || fetch.borrow) &&
			skv_work_entry_fits(work, entry) && entry->file->status.state != SKV_ENTRY_RETIRED)
			fitting = lappend(fitting, entry);
	}
	list_sort(fitting, compare_entries);
	return fitting;
}

static bool
explain_failure(SkvKeyWork *work)
{
	ListCell *cell;

	explain_absence(work);
	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (entry->database != MyDatabaseId || entry->path == NULL ||
			skv_work_entry_fits(work, entry))
			continue;
		explain_misfit(work, entry);
		if (entry->fault == NULL && entry->file->status.state == SKV_ENTRY_IN_USE)
			break;
	}
	return false;
}

/* Whether the held keys open all that live files may need of an entry's ratchet. */
static bool
can_spare(const SkvKeyWork *work, const SkvEntry *entry)
{
	const SkvKeyring *keyring = work->keyring;
	const SkvEntryHeader *header = &entry->file->header;
	uint64 needed = Max(header->generation, keyring->complete);

	return skv_keyring_begun(keyring, needed)->ratchet != header->ratchet ||
		   skv_ratchet_source(keyring, work->held, needed) != NULL;
}

bool
skv_work_fetch(SkvKeyWork *work, SkvFetch fetch)
{
	const SkvKeyring *keyring = work->keyring;
	List *failed = NIL;
	List *tried = NIL;
	ListCell *cell;

	if (!skv_work_list(work))
		return false;
	for (Rank rank = OWN; rank <= RELATED; rank++)
	{
		if (rank == FOREIGN && fetch.borrow)
			skv_work_search(work);
		foreach (cell, fitting_entries(work, rank, fetch))
		{
			SkvEntry *entry = lfirst(cell);

			if (skv_ratchet_source(keyring, work->held, entry->file->header.generation) == NULL &&
				!read_key(work, entry, fetch))
				failed = lappend(failed, entry);
			else
				tried = lappend(tried, entry);
		}

		/* A store that fails is passed over for another's only on request. */
		tried = fetch.borrow ? tried : list_concat(tried, failed);
		if (skv_keyring_leads(keyring, tried, keyring->complete) &&
			skv_keyring_leads(keyring, tried, keyring->current))
			break;
	}
	foreach (cell, failed)
	{
		if (!can_spare(work, lfirst(cell)))
			return false;
	}
	return skv_ratchet_source(work->keyring, work->held, work->keyring->current) != NULL ||
		   explain_failure(work);
}

void
skv_work_install(SkvKeyWork *work)
{
	ListCell *cell;

	skv_work_publish(work);

	/* Parallel workers share their leader's locks, so the store lock does not keep them apart. */
	if (IsInParallelMode())
		return;

	/* A query need not wait for more than the key: remote stores are left to the worker. */
	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId && entry->path != NULL && entry->fault == NULL &&
			!skv_entry_is_local(entry))
			return;
	}
	(void) skv_work_settle(work, (SkvSettle){.unrecorded = true});
}

bool
skv_work_load(SkvKeyWork *work)
{
	if (!skv_work_has_keyring(work))
		return false;
	skv_work_lock(work);
	if (skv_slot_is_locked(work->slot))
		return locked(work, "securekv_lock() has taken it out of memory.");
	if (skv_ratchet_source(work->keyring, work->held, work->keyring->current) != NULL)
		return true;
	if (!skv_work_fetch(work, (SkvFetch){0}))
		return false;
	skv_work_install(work);
	return true;
}
