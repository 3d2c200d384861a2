/*
 * keyless.c
 *		The databases whose keys this server was never given.
 *
 * A standby replays without keys, so nothing else notices before a query fails.
 * No store is asked: the headers of key files say which keys they hold.
 */
#include "postgres.h"

#include "commands/dbcommands.h"
#include "utils/lsyscache.h"

#include "base/try.h"
#include "keyring/clone.h"
#include "keyring/keyless.h"
#include "keyring/work.h"

typedef struct Question
{
	const List *databases;
	Oid database;
	bool lacks_key;
} Question;

bool
skv_keyring_lacks_key(const SkvKeyring *keyring, const List *entries)
{
	List *usable = NIL;
	ListCell *cell;

	foreach (cell, entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (skv_entry_is_offered(entry) && entry->file->status.state != SKV_ENTRY_RETIRED)
			usable = lappend(usable, entry);
	}
	return !skv_keyring_leads(keyring, usable, keyring->complete) ||
		   !skv_keyring_leads(keyring, usable, keyring->current);
}

/* The keyring is read again under the store lock, or a rekey could come between it and the list. */
static void
ask(void *arg)
{
	Question *question = arg;
	const SkvKeyring *found = skv_database_any_keyring(question->databases, question->database);
	SkvKeyring *keyring = NULL;
	List *entries;

	if (found == NULL)
		return;
	skv_store_lock(found->id);
	(void) skv_directory_list(found->id, &entries);
	(void) skv_database_keyring(question->databases, question->database, entries, &keyring);
	question->lacks_key =
		entries == NIL || (keyring != NULL && skv_keyring_lacks_key(keyring, entries));
	skv_store_unlock(found->id);
}

List *
skv_keyless_databases(void)
{
	List *databases = skv_databases_list();
	List *keyless = NIL;
	ListCell *cell;

	foreach (cell, databases)
	{
		Question question = {databases, ((SkvDatabase *) lfirst(cell))->oid, false};

		/* One database's damage must not hide the others. */
		if (skv_try(ask, &question) == NULL && question.lacks_key)
			keyless = lappend_oid(keyless, question.database);
	}
	return keyless;
}

void
skv_warn_of_keyless_databases(void)
{
	ListCell *cell;

	foreach (cell, skv_keyless_databases())
	{
		const char *name = get_database_name(lfirst_oid(cell));

		if (name != NULL)
			ereport(WARNING,
					(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					 errmsg("this primary lacks the securekv key of database \"%s\"", name),
					 errdetail("None of its securekv tables can be read or written."),
					 errhint("%s", SKV_KEYLESS_REMEDY)));
	}
}
