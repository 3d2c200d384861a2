/*
 * upkeep.c
 *		What the views show of a keyring, and what the workers do for it.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "keyring/advance.h"
#include "keyring/clone.h"
#include "keyring/drop.h"
#include "keyring/fetch.h"
#include "keyring/upkeep.h"

static char *
keep(const SkvKeyWork *work, const char *words)
{
	return words ? MemoryContextStrdup(work->outer, words) : NULL;
}

static void
describe_store(SkvKeyWork *work, SkvKeyringStatus *status)
{
	const SkvEntry *newest = NULL;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (!skv_entry_is_ours(entry))
			continue;
		if (entry->file->status.state == SKV_ENTRY_RETIRED || !skv_entry_is_whole(entry))
			status->degraded = true;
		if (entry->file->status.state == SKV_ENTRY_IN_USE &&
			(newest == NULL || entry->file->header.serial > newest->file->header.serial))
			newest = entry;
	}
	status->store = newest ? keep(work, newest->file->header.formula) : NULL;
	status->store_generation = skv_work_store_generation(work);
	status->kept_by = keep(work, skv_work_other_keeper(work));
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
		status->problem = keep(&work, skv_work_problem_words(&work));
	if (skv_work_list(&work))
		describe_store(&work, status);

	keyring = work.keyring;
	completion = keyring->completed[keyring->complete - keyring->first];
	status->generation = keyring->current;
	status->complete_generation = keyring->complete;
	status->due_generation = skv_work_due_generation(&work);
	status->last_rekey = completion ? completion->time : 0;
	status->inherited = skv_keyring_begun(keyring, keyring->complete)->database != MyDatabaseId;
	skv_work_end(&work, NULL);
	return true;
}

static bool
has_or_needs_key(const SkvDatabase *database, const List *entries)
{
	ListCell *cell;

	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->fault == NULL && entry->owner != SKV_OWNER_OTHER &&
			(entry->database == database->oid ||
			 skv_database_has_mark(database, entry->file->header.mark)))
			return true;
	}
	return false;
}

List *
skv_keyring_databases(void)
{
	MemoryContext memory =
		AllocSetContextCreate(CurrentMemoryContext, "securekv keys", ALLOCSET_DEFAULT_SIZES);
	MemoryContext outer = MemoryContextSwitchTo(memory);
	List *found = NIL;
	List *entries;
	ListCell *cell;

	(void) skv_directory_list(NULL, &entries);
	foreach (cell, skv_databases_list())
	{
		const SkvDatabase *database = lfirst(cell);

		if (!database->invalid && has_or_needs_key(database, entries))
			found = lappend_oid(found, database->oid);
	}

	MemoryContextSwitchTo(outer);
	found = list_copy(found);
	MemoryContextDelete(memory);
	return found;
}

char *
skv_keyring_tend(void)
{
	SkvKeyWork work;
	bool installed;

	skv_keyring_sweep_database();
	skv_work_begin(&work);
	installed = work.keyring != NULL;
	skv_work_end(&work, NULL);
	return installed ? skv_keyring_advance_store(0) : NULL;
}
