/*
 * settle.c
 *		Makes this database's entries hold exactly the keys that it should hold.
 *
 * Advancing the store, moving to another, adopting a copied directory, letting
 * a store catch up and mending after a crash are all this one procedure:
 *
 *		1. give each clone that has none a copy of the present keys (K1);
 *		2. write an entry for each wanted key that lacks a good one;
 *		3. destroy every other entry of ours (K4) whose key is superseded, once
 *		   backups can find its successor (K5).
 *
 * It can stop anywhere and be run again.  An entry whose key is not of this
 * history is never destroyed, since it may be all that opens another.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "base/fault.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "keyring/clone.h"
#include "keyring/durable.h"
#include "keyring/settle.h"
#include "keystore/settings.h"
#include "keystore/store.h"

/* An entry that may say where keys go: in use, and from the keyring or a holder of its key. */
static bool
is_precedent(SkvKeyWork *work, const SkvEntry *entry)
{
	SkvKey *key = skv_secret_alloc(work->memory, sizeof(SkvKey));

	return skv_work_entry_fits(work, entry) && entry->file->status.state != SKV_ENTRY_RETIRED &&
		   skv_ratchet_derive(work->keyring, work->held, entry->file->header.generation, key) &&
		   (entry->path == NULL || skv_entry_header_is_authentic(&entry->file->header, key));
}

/* The newest ratchet counts most, so that a clone takes its template's store and no ancestor's. */
static int
standing(const SkvKeyWork *work, const SkvEntry *entry)
{
	uint64 ratchet = skv_keyring_begun(work->keyring, work->keyring->current)->ratchet;

	return 8 * (entry->file->header.ratchet == ratchet) + 4 * (entry->database == MyDatabaseId) +
		   2 * skv_entry_is_ours(entry) + (entry->file->status.state == SKV_ENTRY_IN_USE);
}

static uint64
series_of(const SkvEntry *entry)
{
	return skv_entry_series(entry->file->header.id, entry->file->header.check);
}

SkvStoreChoice *
skv_work_present_store(SkvKeyWork *work, bool whoever_wrote_it)
{
	const SkvEntry *best = NULL;
	SkvStoreChoice *choice;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if ((whoever_wrote_it || skv_entry_is_offered(entry)) && is_precedent(work, entry) &&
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
	choice->series = best->owner == SKV_OWNER_SELF ? series_of(best) : 0;
	return choice;
}

/* No name is used twice.  A standby keeps no record of those that it has used. */
static void
choose_id(const SkvKeyWork *work, uint64 series, SkvEntryHeader *header)
{
	for (int attempt = 0; series != 0 && attempt < SKV_ENTRY_ATTEMPTS && !RecoveryInProgress();
		 attempt++)
	{
		header->id = skv_entry_id(series, header->check, attempt);
		if (skv_work_record_of(work, header->id) == NULL &&
			skv_entry_find(work->entries, skv_directory_entry_name(header)) == NULL)
			return;
	}
	skv_random(&header->id, sizeof(header->id));
}

/* What a new entry takes over from an earlier one. */
static uint8
inherited_flags(const SkvEntry *earlier, const SkvEntryHeader *header)
{
	const SkvEntryHeader *its = &earlier->file->header;
	uint8 flags = earlier->file->status.flags;

	if (its->ratchet != header->ratchet || earlier->file->status.state != SKV_ENTRY_IN_USE)
		return 0;
	if (earlier->database == MyDatabaseId && strcmp(its->formula, header->formula) != 0)
		flags |= SKV_ENTRY_MOVED;
	if (its->generation == header->generation)
		return flags;
	return earlier->database == MyDatabaseId ? flags & SKV_ENTRY_MOVED : 0;
}

static SkvEntry *
new_entry(const SkvKeyWork *work, const SkvStoreChoice *choice, const SkvFact *fact)
{
	SkvEntryHeader header = {.generation = fact->generation,
							 .ratchet = fact->ratchet,
							 .database = MyDatabaseId,
							 .mark = work->keyring->table.relid,
							 .system_id = GetSystemIdentifier(),
							 .latch = choice->latch};
	uint8 flags = 0;
	SkvEntry *entry;
	ListCell *cell;

	memcpy(header.keyring_id, fact->keyring_id, SKV_KEYRING_ID_SIZE);
	memcpy(header.check, fact->check, SKV_PRF_SIZE);
	snprintf(header.formula, sizeof(header.formula), "%s", choice->formula);
	if (!work->keyring->table.uncommitted && work->keyring->current > 0)
		header.lsn = skv_wal_position(&header.timeline);
	choose_id(work, choice->series, &header);

	foreach (cell, work->entries)
	{
		const SkvEntry *earlier = lfirst(cell);

		if (earlier->fault == NULL)
			header.serial = Max(header.serial, earlier->file->header.serial + 1);
		if (earlier->path != NULL && skv_keyring_fits(work->keyring, earlier))
			flags |= inherited_flags(earlier, &header);
	}
	entry = skv_entry_new(&header, SKV_ENTRY_TENTATIVE);
	entry->file->status.flags = flags;
	return entry;
}

/* The file is removed last, so that no crash leaves shares in the keyring that seem another's. */
static char *
destroy_entry(SkvKeyWork *work, SkvEntry *entry, bool unrecorded)
{
	char *failure = skv_entry_retire(entry, &work->outages);

	if (failure != NULL || !skv_entry_is_spent(entry))
		return failure;
	if (!unrecorded)
		skv_work_record(work, entry, SKV_SHARES_GONE);
	failure = skv_entry_remove(entry);
	if (failure == NULL)
		work->entries = list_delete_ptr(work->entries, entry);
	return failure;
}

/* Writes an entry, and takes it back unless enough stores, or if asked all, have their shares. */
static char *
write_entry(SkvKeyWork *work, SkvEntry *entry, const SkvKey *key, const SkvSettle *settle)
{
	char *failure = skv_entry_write(entry, key, &work->outages);

	work->entries = lappend(work->entries, entry);
	if (settle->every_store ? failure == NULL : skv_entry_is_sufficient(entry))
		return NULL;
	(void) destroy_entry(work, entry, settle->unrecorded || entry->path == NULL);
	return failure;
}

char *
skv_work_store_new_key(SkvKeyWork *work, const SkvStoreChoice *choice, const SkvFact *fact,
					   const SkvKey *key, SkvEntry **entry)
{
	*entry = new_entry(work, choice, fact);
	return write_entry(work, *entry, key, &(SkvSettle){.unrecorded = true});
}

/* Whether an entry is all that a new one for this key would be. */
static bool
is_good(SkvKeyWork *work, SkvEntry *entry, const SkvStoreChoice *choice, const SkvHeldKey *key)
{
	const SkvEntryHeader *header = &entry->file->header;

	if (entry->database != MyDatabaseId || entry->owner != SKV_OWNER_SELF ||
		skv_entry_is_legacy(entry) || header->generation != key->generation ||
		!is_precedent(work, entry))
		return false;
	if (entry->file->status.state != SKV_ENTRY_IN_USE || entry->file->status.dropped_at != 0 ||
		OidIsValid(header->origin) || header->mark != work->keyring->table.relid ||
		header->system_id != GetSystemIdentifier())
		return false;
	if (strcmp(header->formula, choice->formula) != 0 ||
		memcmp(&header->latch, &choice->latch, sizeof(SkvLatch)) != 0)
		return false;
	return skv_entry_is_whole(entry) ||
		   (skv_entry_is_sufficient(entry) && !skv_entry_can_catch_up(entry, &work->outages));
}

static char *
store_key(SkvKeyWork *work, const SkvSettle *settle, const SkvHeldKey *key, SkvEntry **kept)
{
	ListCell *cell;
	char *failure;

	/* One who asks for every store wants them asked, whatever an entry says of the past. */
	foreach (cell, settle->every_store ? NIL : work->entries)
	{
		*kept = lfirst(cell);
		if (is_good(work, *kept, settle->choice, key))
			return NULL;
	}

	*kept = new_entry(work, settle->choice, skv_keyring_begun(work->keyring, key->generation));
	if (skv_entry_is_local(*kept) && work->held->count == 1)
		(*kept)->file->status.state = SKV_ENTRY_IN_USE;
	failure = write_entry(work, *kept, &key->key, settle);
	skv_fault_point("key-written");
	if (failure == NULL)
		skv_slot_set_alarm(work->slot, &(SkvAlarm){0});
	return failure;
}

/*
 * No entry is put in use until all are written: a clone with one in use is taken
 * to need nothing more from its template.
 */
static char *
store_keys(SkvKeyWork *work, const SkvSettle *settle, const SkvHeldKeys *wanted, List **kept)
{
	char *failure = NULL;
	ListCell *cell;

	for (int i = 0; i < wanted->count && failure == NULL; i++)
	{
		SkvEntry *entry;

		failure = store_key(work, settle, &wanted->keys[i], &entry);
		*kept = lappend(*kept, entry);
	}
	foreach (cell, *kept)
	{
		failure = failure ? failure : skv_entry_confirm(lfirst(cell));
		if (failure == NULL && !settle->unrecorded)
			skv_work_record(work, lfirst(cell), SKV_SHARES_STORED);
	}
	return failure;
}

static char *
provide_for_clones(SkvKeyWork *work, const SkvStoreChoice *choice)
{
	char *failure = NULL;

	for (int i = 0; i < work->held->count && failure == NULL; i++)
	{
		const SkvHeldKey *key = &work->held->keys[i];

		failure = skv_clones_provide(
			new_entry(work, choice, skv_keyring_begun(work->keyring, key->generation)), &key->key,
			work->entries, &work->outages);
	}
	work->held_up |= failure != NULL && work->outages.stores == NIL;
	return failure;
}

/* NULL if every backup that must stay readable has a record of an entry's series; else words. */
static char *
why_not_found(SkvKeyWork *work, const SkvEntry *entry)
{
	char *why = "its record in the keyring";
	ListCell *cell;

	foreach (cell, work->keyring->stores)
	{
		const SkvFact *record = lfirst(cell);
		const SkvFact *begun = skv_keyring_begun(work->keyring, record->generation);

		if (begun == NULL || record->shares.state == SKV_SHARES_GONE ||
			skv_entry_series(record->shares.entry, begun->check) != series_of(entry))
			continue;
		why = skv_fact_why_recent(record);
		why = why ? why : skv_fact_why_unsafe(record);
		if (why == NULL)
			return NULL;
		work->held_up |= skv_backup_window == 0;
	}
	return psprintf("Backups know only of the old shares; waiting for %s.", why);
}

/*
 * A standby's share is recorded if it was once the primary, and may be the only one that the
 * archive knows of.  It cannot see the archive; but once its primary has destroyed a share of
 * that generation, the record of the primary's series is there (E7).
 */
static char *
why_primary_behind(const SkvKeyWork *work, const SkvEntryHeader *old)
{
	TimeLineID timeline;
	bool behind = false;
	ListCell *cell;

	(void) skv_wal_position(&timeline);
	foreach (cell, work->keyring->stores)
	{
		const SkvFact *record = lfirst(cell);

		if (record->timeline != timeline || record->shares.entry == old->id ||
			record != skv_work_record_of(work, record->shares.entry))
			continue;
		if (record->shares.state == SKV_SHARES_GONE && record->generation >= old->generation)
			return NULL;
		behind |=
			record->shares.state == SKV_SHARES_STORED && record->generation <= old->generation;
	}
	return behind ? pstrdup("Backups may know only of the old shares; waiting for the primary's "
							"store to advance.")
				  : NULL;
}

char *
skv_work_why_sought(SkvKeyWork *work, const SkvEntry *old, const List *successors)
{
	char *why = NULL;
	ListCell *cell;

	if (!skv_store_outlasts_directory(old->formula) ||
		skv_work_record_of(work, old->file->header.id) == NULL)
		return NULL;
	if (RecoveryInProgress())
		return why_primary_behind(work, &old->file->header);
	foreach (cell, successors)
	{
		const SkvEntry *successor = lfirst(cell);

		if (why == NULL && skv_work_entry_fits(work, successor) &&
			series_of(successor) != series_of(old) &&
			skv_store_outlasts_directory(successor->formula))
			why = why_not_found(work, successor);
	}
	return why;
}

/* NULL, or a sentence on why a superseded entry must stay for now. */
static char *
why_spared(SkvKeyWork *work, SkvEntry *old, const List *kept, const SkvHeldKeys *had)
{
	char *why = NULL;

	if (!skv_work_entry_fits(work, old) || old->file->status.state == SKV_ENTRY_RETIRED ||
		!skv_entry_is_ours(old))
		return NULL;

	/* A key that was never loaded has not been offered to clones yet. */
	if (skv_ratchet_source(work->keyring, had, old->file->header.generation) == NULL)
		why = skv_clones_provide(old, NULL, work->entries, &work->outages);
	return why ? why : skv_work_why_sought(work, old, kept);
}

static bool
is_superseded(SkvKeyWork *work, const SkvEntry *entry, uint64 floor)
{
	const SkvEntryHeader *header = &entry->file->header;

	if (entry->database != MyDatabaseId ||
		(entry->owner != SKV_OWNER_SELF && entry->owner != SKV_OWNER_COPY))
		return entry->database == MyDatabaseId && entry->blank;
	if (entry->file->status.state == SKV_ENTRY_RETIRED)
		return true;
	if (skv_work_entry_fits(work, entry))
		return header->generation < floor ||
			   skv_ratchet_source(work->keyring, work->held, header->generation) != NULL;

	/* Left by a database that was not our template after all, or by a rotation that never began. */
	return OidIsValid(header->origin) || (entry->file->status.state == SKV_ENTRY_TENTATIVE &&
										  header->generation <= work->keyring->current);
}

char *
skv_work_settle(SkvKeyWork *work, SkvSettle settle)
{
	SkvHeldKeys *wanted = skv_secret_alloc(work->memory, sizeof(SkvHeldKeys));
	SkvHeldKeys *had = skv_secret_alloc(work->memory, sizeof(SkvHeldKeys));
	const SkvStoreChoice *present;
	char *failure = NULL;
	List *kept = NIL;
	ListCell *cell;
	bool advancing;

	if (!skv_work_list(work))
		return pstrdup(work->problem.detail);
	present = skv_work_present_store(work, false);
	if (settle.choice == NULL && present == NULL)
		return psprintf(
			"Key directory \"%s\" has lost this database's key file. The key is still in memory: "
			"call securekv_set_key_store() before the server stops.",
			skv_key_directory);
	*had = *wanted = *work->held;
	skv_ratchet_advance(work->keyring, wanted, settle.floor);
	if (wanted->count == 0)
		return pstrdup("This server does not have the newest key.");
	advancing = wanted->keys[0].generation != had->keys[0].generation;

	/*
	 * What a crash has left unrecorded may begin a series.  Trying the retired again finds
	 * the stores that are still down, which are then offered no share to leave in doubt.
	 */
	if (!settle.unrecorded)
		skv_work_record_own(work);
	foreach (cell, list_copy(work->entries))
	{
		SkvEntry *entry = lfirst(cell);

		if (entry->file->status.state == SKV_ENTRY_RETIRED && is_superseded(work, entry, 0))
			(void) destroy_entry(work, entry, settle.unrecorded);
	}

	/* Until the key moves, a clone can take it from this database's entry. */
	if (advancing || settle.choice != NULL)
		failure = provide_for_clones(work, present ? present : settle.choice);
	settle.choice = settle.choice ? settle.choice : present;
	failure = failure ? failure : store_keys(work, &settle, wanted, &kept);
	if (failure != NULL)
		return failure;
	if (advancing)
	{
		*work->held = *wanted;
		skv_work_publish(work);
	}
	skv_fault_point("key-stored");

	work->problem.detail = NULL;
	foreach (cell, list_copy(work->entries))
	{
		SkvEntry *entry = lfirst(cell);

		if (list_member_ptr(kept, entry) || !is_superseded(work, entry, settle.floor))
			continue;
		failure = why_spared(work, entry, kept, had);
		failure = failure ? failure : destroy_entry(work, entry, settle.unrecorded);
		work->problem.detail = failure ? failure : work->problem.detail;
	}
	return NULL;
}
