/*
 * upkeep.c
 *		What the views show of a keyring, and what the workers do for it.
 */
#include "postgres.h"

#include <limits.h>

#include "access/xlog.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "crypto/secret.h"
#include "keyring/advance.h"
#include "keyring/clone.h"
#include "keyring/fetch.h"
#include "keyring/upkeep.h"
#include "keystore/settings.h"
#include "keystore/store.h"

/* The launcher starts no further check of a key after this long. */
#define WATCH_MS 200

static char *
keep(const SkvKeyWork *work, const char *words)
{
	return words ? MemoryContextStrdup(work->outer, words) : NULL;
}

/* The entry, at best of this database, from which a restart would read a held key. */
static SkvEntry *
find_source(const List *entries, Oid database, const SkvKey *key)
{
	SkvEntry *best = NULL;
	ListCell *cell;

	foreach (cell, entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (!skv_entry_is_offered(entry) || entry->file->status.state == SKV_ENTRY_RETIRED ||
			!skv_entry_header_is_authentic(&entry->file->header, key))
			continue;
		if (best == NULL || (entry->database == database &&
							 (best->database != database ||
							  entry->file->header.serial > best->file->header.serial)))
			best = entry;
	}
	return best;
}

/* Looks for the file of each held key and, unless `outages` is NULL, asks for its shares. */
static SkvAlarm
check_keys(const List *entries, Oid database, const SkvHeldKeys *held, SkvOutages *outages)
{
	SkvAlarm alarm = {0};

	for (int i = 0; i < held->count && !alarm.lost; i++)
	{
		SkvEntry *entry = find_source(entries, database, &held->keys[i].key);
		bool enough = entry != NULL;
		char *failure =
			entry == NULL ? psprintf("Key directory \"%s\" shows no file of it.", skv_key_directory)
			: outages	  ? skv_entry_check(entry, outages, &enough)
						  : NULL;

		if (failure != NULL)
			snprintf(
				alarm.words, sizeof(alarm.words), "%s %.*s",
				enough
					? "A share of the stored key has vanished, or its store is down."
					: "The stored key has vanished or cannot be read, and a restart would lose the one in memory.",
				pg_mbcliplen(failure, (int) strlen(failure), sizeof(alarm.words) - 120), failure);
		alarm.lost = !enough;
	}
	return alarm;
}

static char *
store_again(const char *store)
{
	return psprintf(
		"Call securekv_set_key_store(%s), or name another store, before the server stops.",
		quote_literal_cstr(store ? store : "file"));
}

static const SkvEntry *
newest_entry(const List *entries, Oid database)
{
	const SkvEntry *newest = NULL;
	ListCell *cell;

	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == database && entry->path != NULL && entry->fault == NULL &&
			entry->file->status.state == SKV_ENTRY_IN_USE &&
			(newest == NULL || skv_entry_is_ours(entry) > skv_entry_is_ours(newest) ||
			 (skv_entry_is_ours(entry) == skv_entry_is_ours(newest) &&
			  entry->file->header.serial > newest->file->header.serial)))
			newest = entry;
	}
	return newest;
}

/* Every database may rekey as often, so each waits for the shares of all. */
static TimestampTz
end_of_rest(const SkvKeyring *keyring, const SkvEntry *store)
{
	const SkvFact *since = skv_keyring_completion(
		keyring, RecoveryInProgress() ? store->file->header.generation : keyring->complete);
	int64 rest = RecoveryInProgress() ? skv_backup_window : 0;
	List *entries;
	ListCell *cell;

	if (since == NULL || skv_tpm_rekey_spacing == 0 ||
		skv_store_leaves(store->formula, &skv_tpm_store) == 0)
		return 0;
	(void) skv_directory_list(NULL, &entries);
	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->owner == SKV_OWNER_SELF && entry->file->status.dropped_at == 0 &&
			entry->file->status.state == SKV_ENTRY_IN_USE)
			rest += (int64) skv_tpm_rekey_spacing *
					pg_popcount64(skv_store_leaves(entry->formula, &skv_tpm_store));
	}
	return since->time + Min(rest, INT_MAX) * USECS_PER_SEC;
}

static void
describe_store(SkvKeyWork *work, SkvKeyringStatus *status)
{
	const SkvEntry *newest = newest_entry(work->entries, MyDatabaseId);
	SkvReach reach;
	int in_use = 0;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database != MyDatabaseId || entry->owner != SKV_OWNER_SELF)
			continue;
		status->degraded |=
			entry->file->status.state == SKV_ENTRY_RETIRED || !skv_entry_is_whole(entry);
		in_use += entry->file->status.state == SKV_ENTRY_IN_USE && skv_work_entry_fits(work, entry);
	}
	status->degraded |= work->held->count > 0 && in_use > work->held->count;
	skv_work_add_strays(work);
	reach = skv_work_reach(work);
	status->store = newest ? keep(work, newest->file->header.formula) : NULL;
	status->store_generation = reach.store;
	status->erased_before = reach.oldest;
	status->kept_by = keep(work, reach.keeper);
	status->rests_until = newest ? end_of_rest(work->keyring, newest) : 0;
}

static void
describe_alarm(SkvKeyWork *work, SkvKeyringStatus *status)
{
	SkvAlarm alarm = check_keys(work->entries, MyDatabaseId, work->held, NULL);

	if (!alarm.lost)
		alarm = skv_slot_alarm(work->slot);
	if (alarm.words[0] == '\0')
		return;
	status->alarm = keep(work, alarm.words);
	status->lost = alarm.lost;
	status->remedy = keep(work, store_again(status->store));
}

bool
skv_keyring_status(SkvKeyringStatus *status)
{
	const SkvKeyring *keyring;
	const SkvFact *completion;
	SkvKeyWork work;

	memset(status, 0, sizeof(*status));
	skv_work_begin(&work);
	if (work.keyring == NULL || work.keyring->current == 0)
	{
		skv_work_end(&work, NULL);
		return false;
	}

	if (!skv_work_load(&work))
	{
		status->problem = keep(&work, skv_work_problem_words(&work));
		status->remedy = keep(&work, work.problem.hint);
	}
	if (skv_work_list(&work))
		describe_store(&work, status);
	if (status->problem == NULL)
		describe_alarm(&work, status);

	keyring = work.keyring;
	completion = skv_keyring_completion(keyring, keyring->complete);
	status->generation = keyring->current;
	status->complete_generation = keyring->complete;
	status->due_generation = skv_keyring_due_generation(keyring);
	status->last_rekey = completion ? completion->time : 0;
	status->inherited = skv_keyring_begun(keyring, keyring->complete)->database != MyDatabaseId;
	skv_work_end(&work, NULL);
	return true;
}

static SkvAlarm
check_slot(SkvSlot *slot, Oid database, const uint8 *keyring_id, List **entries,
		   SkvOutages *outages)
{
	SkvHeldKeys *held = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvHeldKeys));
	SkvAlarm alarm;

	skv_slot_stored_keys(slot, held);
	(void) skv_directory_list(keyring_id, entries);
	alarm = check_keys(*entries, database, held, outages);
	skv_prf_forget();
	return alarm;
}

void
skv_keyring_watch(void)
{
	TimestampTz start = GetCurrentTimestamp();
	uint8 keyring_id[SKV_KEYRING_ID_SIZE];
	SkvOutages outages = {0};
	const SkvEntry *store;
	List *entries;
	SkvSlot *slot;
	Oid database;

	while (skv_key_check_interval > 0 &&
		   !TimestampDifferenceExceeds(start, GetCurrentTimestamp(), WATCH_MS) &&
		   (slot = skv_slot_to_check(start - skv_key_check_interval * USECS_PER_SEC, &database,
									 keyring_id)) != NULL)
	{
		SkvAlarm alarm = check_slot(slot, database, keyring_id, &entries, &outages);
		SkvAlarm before = skv_slot_alarm(slot);

		if (strcmp(alarm.words, before.words) == 0)
			continue;

		/* A rekey may have replaced the entry meanwhile. */
		skv_store_lock(keyring_id);
		alarm = check_slot(slot, database, keyring_id, &entries, &outages);
		skv_slot_set_alarm(slot, &alarm);
		skv_store_unlock(keyring_id);
		store = newest_entry(entries, database);
		if (alarm.words[0] != '\0')
			ereport(WARNING,
					(errmsg("the securekv key of the database with OID %u is not safely stored",
							database),
					 errdetail_internal("%s", alarm.words),
					 errhint("%s", store_again(store ? store->file->header.formula : NULL))));
	}
}

List *
skv_keyring_databases(void)
{
	static List *strangers; /* no database becomes a clone, so each is looked into once */
	List *databases = skv_databases_list();
	List *still_strangers = NIL;
	List *found = NIL;
	MemoryContext outer;
	List *entries;
	ListCell *cell;

	(void) skv_directory_list(NULL, &entries);
	foreach (cell, entries ? databases : NIL)
	{
		const SkvDatabase *database = lfirst(cell);
		const SkvEntry *own = newest_entry(entries, database->oid);
		bool has = own != NULL && own->file->status.dropped_at == 0;
		bool known = has || (own == NULL && list_member_oid(strangers, database->oid));

		if (database->invalid || (own != NULL && own->owner == SKV_OWNER_RIVAL))
			continue;
		known = known || skv_database_has_keyring(databases, database->oid, entries, &has);
		if (has)
			found = lappend_oid(found, database->oid);
		else if (known)
			still_strangers = lappend_oid(still_strangers, database->oid);
	}

	outer = MemoryContextSwitchTo(TopMemoryContext);
	list_free(strangers);
	strangers = list_copy(still_strangers);
	MemoryContextSwitchTo(outer);
	return found;
}

/* A standby's memory follows a rekey at once, even if its store must stay behind (C2). */
static void
follow_rekeys(void)
{
	SkvKeyWork work;

	skv_work_begin(&work);
	if (work.keyring != NULL && work.slot != NULL)
	{
		SkvHeldKeys *live = skv_secret_alloc(work.memory, sizeof(SkvHeldKeys));

		skv_work_lock(&work);
		skv_slot_live_keys(work.slot, live);
		if (live->count > 0 && live->keys[0].generation < work.keyring->complete)
			skv_work_publish(&work);
	}
	skv_work_end(&work, NULL);
}

char *
skv_keyring_tend(void)
{
	SkvKeyringStatus status;

	if (RecoveryInProgress())
		follow_rekeys();
	if (!skv_keyring_status(&status))
		return NULL;
	if (RecoveryInProgress() && !status.degraded && status.store_generation > 0 &&
		status.store_generation < status.due_generation &&
		status.rests_until > GetCurrentTimestamp())
		return pstrdup("securekv.tpm_rekey_spacing");
	return skv_keyring_advance_store(0);
}
