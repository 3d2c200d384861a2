/*
 * settle.c
 *		Makes this database's entries hold exactly the keys that it should hold.
 *
 * Advancing the store, moving to another, adopting a copied directory, letting
 * a store catch up and mending after a crash are all this one procedure:
 *
 *		1. give each clone that has none a copy of the present keys (K1);
 *		2. write an entry for each wanted key that lacks a good one;
 *		3. destroy every other entry whose key is superseded.
 *
 * It can stop anywhere and be run again.  An entry whose key is not of this
 * history is never destroyed, since it may be all that opens another.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"

#include "base/fault.h"
#include "crypto/secret.h"
#include "keyring/clone.h"
#include "keyring/settle.h"
#include "keystore/settings.h"

/* An entry that may say where keys go: sound, in use, and written by a holder of its key. */
static bool
is_precedent(SkvKeyWork *work, const SkvEntry *entry)
{
	SkvKey *key = skv_secret_alloc(work->memory, sizeof(SkvKey));

	return skv_work_entry_fits(work, entry) && entry->file->status.state != SKV_ENTRY_RETIRED &&
		   (entry->owner == SKV_OWNER_SELF ||
			(entry->owner == SKV_OWNER_COPY && skv_entry_is_local(entry))) &&
		   skv_ratchet_derive(work->keyring, work->held, entry->file->header.generation, key) &&
		   skv_entry_header_is_authentic(&entry->file->header, key);
}

/* The newest ratchet counts most, so that a clone takes its template's store and no ancestor's. */
static int
standing(const SkvKeyWork *work, const SkvEntry *entry)
{
	uint64 ratchet = skv_keyring_begun(work->keyring, work->keyring->current)->ratchet;

	return 4 * (entry->file->header.ratchet == ratchet) + 2 * (entry->database == MyDatabaseId) +
		   (entry->file->status.state == SKV_ENTRY_IN_USE);
}

SkvStoreChoice *
skv_work_present_store(SkvKeyWork *work)
{
	const SkvEntry *best = NULL;
	SkvStoreChoice *choice;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (is_precedent(work, entry) &&
			(best == NULL || standing(work, entry) > standing(work, best) ||
			 (standing(work, entry) == standing(work, best) &&
			  entry->file->header.serial > best->file->header.serial)))
			best = entry;
	}
	if (best == NULL)
		return NULL;
	choice = palloc(sizeof(SkvStoreChoice));
	choice->formula = best->file->header.formula;
	choice->latch = best->file->header.latch;
	return choice;
}

static SkvEntryHeader *
new_header(const SkvKeyWork *work, const SkvStoreChoice *choice, const SkvFact *fact)
{
	SkvEntryHeader *header = palloc0(sizeof(SkvEntryHeader));
	ListCell *cell;

	memcpy(header->keyring_id, fact->keyring_id, SKV_KEYRING_ID_SIZE);
	header->generation = fact->generation;
	header->ratchet = fact->ratchet;
	memcpy(header->check, fact->check, SKV_PRF_SIZE);
	header->database = MyDatabaseId;
	header->mark = work->keyring->table.mark;
	header->system_id = GetSystemIdentifier();
	if (!work->keyring->table.uncommitted && work->keyring->current > 0)
		header->lsn = skv_wal_position(&header->timeline);
	header->latch = choice->latch;
	strlcpy(header->formula, choice->formula, sizeof(header->formula));

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->fault == NULL)
			header->serial = Max(header->serial, entry->file->header.serial + 1);
	}
	return header;
}

char *
skv_entry_confirm(SkvEntry *entry)
{
	if (entry->file->status.state == SKV_ENTRY_IN_USE)
		return NULL;
	entry->file->status.state = SKV_ENTRY_IN_USE;
	return skv_entry_save_status(entry);
}

/* Writes an entry, and takes it back unless enough stores, or if asked all, have their shares. */
static char *
write_entry(SkvKeyWork *work, SkvEntry *entry, const SkvKey *key, bool every_store)
{
	char *failure = skv_entry_write(entry, key, &work->outages);

	work->entries = lappend(work->entries, entry);
	if (every_store ? failure == NULL : skv_entry_is_sufficient(entry))
		return NULL;
	(void) skv_entry_destroy(entry, &work->outages);
	return failure;
}

char *
skv_work_store_new_key(SkvKeyWork *work, const SkvStoreChoice *choice, const SkvFact *fact,
					   const SkvKey *key, SkvEntry **entry)
{
	*entry = skv_entry_new(new_header(work, choice, fact), SKV_ENTRY_TENTATIVE);
	return write_entry(work, *entry, key, false);
}

/* Whether an entry is all that a new one for this key would be. */
static bool
is_good(SkvKeyWork *work, SkvEntry *entry, const SkvSettle *settle, const SkvHeldKey *key)
{
	const SkvEntryHeader *header = &entry->file->header;

	if (!skv_entry_is_ours(entry) || entry->owner != SKV_OWNER_SELF ||
		header->generation != key->generation || !is_precedent(work, entry))
		return false;
	if (entry->file->status.state != SKV_ENTRY_IN_USE || entry->file->status.dropped_at != 0 ||
		OidIsValid(header->origin) || header->mark != work->keyring->table.mark ||
		header->system_id != GetSystemIdentifier() || !skv_directory_is_home(header))
		return false;
	if (strcmp(header->formula, settle->choice->formula) != 0 ||
		memcmp(&header->latch, &settle->choice->latch, sizeof(SkvLatch)) != 0)
		return false;
	return skv_entry_is_whole(entry) ||
		   (skv_entry_is_sufficient(entry) && !skv_entry_can_catch_up(entry, &work->outages));
}

/* Lets securekv_claim_key() find shares outside the key directory, should that be lost. */
static void
record_entry(SkvKeyWork *work, const SkvEntry *entry)
{
	const SkvEntryHeader *header = &entry->file->header;
	SkvFact fact = {
		.kind = SKV_FACT_STORE, .generation = header->generation, .ratchet = header->ratchet};
	ListCell *cell;

	if (skv_entry_is_local(entry) || RecoveryInProgress())
		return;
	foreach (cell, work->keyring->stores)
	{
		if (memcmp(((SkvFact *) lfirst(cell))->salt, header->id, sizeof(header->id)) == 0)
			return;
	}
	memcpy(fact.keyring_id, header->keyring_id, SKV_KEYRING_ID_SIZE);
	memcpy(fact.salt, header->id, sizeof(header->id));
	skv_keyring_table_append(&work->keyring->table, &fact, header->formula);
}

static char *
store_key(SkvKeyWork *work, const SkvSettle *settle, const SkvHeldKey *key, SkvEntry **kept)
{
	ListCell *cell;
	char *failure;

	/* One who asks for every store wants them asked, whatever an entry says of the past. */
	foreach (cell, work->entries)
	{
		*kept = lfirst(cell);
		if (!settle->every_store && is_good(work, *kept, settle, key))
			return NULL;
	}

	*kept = skv_entry_new(
		new_header(work, settle->choice, skv_keyring_begun(work->keyring, key->generation)),
		SKV_ENTRY_TENTATIVE);
	if (skv_entry_is_local(*kept) && work->held->count == 1)
		(*kept)->file->status.state = SKV_ENTRY_IN_USE;
	failure = write_entry(work, *kept, &key->key, settle->every_store);
	skv_fault_point("key-written");
	return failure;
}

static char *
provide_for_clones(SkvKeyWork *work, const SkvStoreChoice *choice, Oid mark)
{
	for (int i = 0; i < work->held->count; i++)
	{
		const SkvHeldKey *key = &work->held->keys[i];
		SkvEntryHeader *model =
			new_header(work, choice, skv_keyring_begun(work->keyring, key->generation));
		char *failure;

		model->mark = mark;
		failure = skv_clones_provide(model, skv_clones_in_need(model, work->entries), &key->key,
									 &work->outages);
		if (failure != NULL)
			return failure;
	}
	return NULL;
}

/* ALTER SEQUENCE gives the mark a new file; earlier clones have the one that our entry recalls. */
static char *
provide_for_earlier_clones(SkvKeyWork *work, const SkvStoreChoice *choice)
{
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (skv_entry_is_ours(entry) && entry->file->status.state == SKV_ENTRY_IN_USE &&
			entry->file->header.mark != work->keyring->table.mark && is_precedent(work, entry))
			return provide_for_clones(work, choice, entry->file->header.mark);
	}
	return NULL;
}

static bool
is_superseded(SkvKeyWork *work, const SkvEntry *entry, uint64 floor)
{
	const SkvEntryHeader *header = &entry->file->header;

	if (entry->database != MyDatabaseId || entry->owner == SKV_OWNER_OTHER)
		return false;
	if (entry->fault != NULL)
		return entry->debris;
	if (entry->file->status.state == SKV_ENTRY_RETIRED)
		return true;
	if (skv_work_entry_fits(work, entry))
		return header->generation < floor ||
			   skv_ratchet_source(work->keyring, work->held, header->generation) != NULL;

	/* Left by a database that was not our template after all, or by a rotation that never began. */
	return OidIsValid(header->origin) || (entry->file->status.state == SKV_ENTRY_TENTATIVE &&
										  header->generation <= work->keyring->current);
}

static void
destroy_superseded(SkvKeyWork *work, const List *kept, uint64 floor)
{
	ListCell *cell;

	work->problem.detail = NULL;
	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);
		char *failure;

		if (list_member_ptr(kept, entry) || !is_superseded(work, entry, floor))
			continue;
		failure = skv_entry_destroy(entry, &work->outages);
		if (failure != NULL)
			work->problem.detail = failure;
		else
			work->entries = foreach_delete_current(work->entries, cell);
	}
}

/*
 * Done first, this also finds the stores that are still down.  They are then
 * offered no share, which would leave one more entry in doubt at each attempt.
 */
static void
retry_retired(SkvKeyWork *work)
{
	ListCell *cell;

	foreach (cell, work->entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (skv_entry_is_ours(entry) && entry->file->status.state == SKV_ENTRY_RETIRED &&
			skv_entry_destroy(entry, &work->outages) == NULL)
			work->entries = foreach_delete_current(work->entries, cell);
	}
}

static char *
check_directory(SkvKeyWork *work)
{
	ListCell *cell;

	if (!skv_work_list(work))
		return pstrdup(work->problem.detail);
	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId && entry->owner == SKV_OWNER_OTHER)
			return psprintf(
				"Key directory \"%s\" serves another server, with the data directory \"%s\".",
				skv_key_directory, entry->file->header.data_directory);
	}
	return NULL;
}

/*
 * No entry is put in use until all are written: a clone with one in use is taken
 * to need nothing more from its template.
 */
static char *
store_keys(SkvKeyWork *work, const SkvSettle *settle, const SkvHeldKeys *wanted, List **kept)
{
	ListCell *cell;

	for (int i = 0; i < wanted->count; i++)
	{
		SkvEntry *entry;
		char *failure = store_key(work, settle, &wanted->keys[i], &entry);

		if (failure != NULL)
			return failure;
		*kept = lappend(*kept, entry);
	}
	foreach (cell, *kept)
	{
		char *failure = skv_entry_confirm(lfirst(cell));

		if (failure != NULL)
			return failure;
		if (!settle->unrecorded)
			record_entry(work, lfirst(cell));
	}
	return NULL;
}

char *
skv_work_settle(SkvKeyWork *work, SkvSettle settle)
{
	SkvHeldKeys *wanted = skv_secret_alloc(work->memory, sizeof(SkvHeldKeys));
	char *failure = check_directory(work);
	const SkvStoreChoice *present;
	List *kept = NIL;

	if (failure != NULL)
		return failure;
	present = skv_work_present_store(work);
	if (settle.choice == NULL)
		settle.choice = present;
	if (settle.choice == NULL)
		return psprintf(
			"Key directory \"%s\" has lost this database's key file. The key is still in memory: "
			"call securekv_set_key_store() before the server stops.",
			skv_key_directory);

	*wanted = *work->held;
	skv_ratchet_advance(work->keyring, wanted, settle.floor);
	if (wanted->count == 0)
		return pstrdup("This server does not have the newest key.");

	retry_retired(work);
	failure = provide_for_earlier_clones(work, present ? present : settle.choice);

	/* Until the key moves, a clone can take it from this database's entry. */
	if (failure == NULL &&
		(wanted->keys[0].generation != work->held->keys[0].generation || settle.choice != present))
		failure =
			provide_for_clones(work, present ? present : settle.choice, work->keyring->table.mark);

	if (failure == NULL)
		failure = store_keys(work, &settle, wanted, &kept);
	if (failure != NULL)
		return failure;

	if (wanted->keys[0].generation != work->held->keys[0].generation)
	{
		*work->held = *wanted;
		skv_work_publish(work);
	}
	skv_fault_point("key-stored");
	destroy_superseded(work, kept, settle.floor);
	return NULL;
}
