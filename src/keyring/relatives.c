/*
 * relatives.c
 *		Comparing the keyrings of clones.
 *
 * Each rekey draws a salt, so two databases agree in a generation's check value only if they had
 * not parted before it began.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/lmgr.h"

#include "base/scratch.h"
#include "keyring/clone.h"
#include "keyring/relatives.h"

static uint64
last_in_common(const SkvKeyring *ours, const SkvKeyring *theirs)
{
	uint64 generation = Min(ours->current, theirs->current);

	for (; generation > 0; generation--)
	{
		const SkvFact *our_fact = skv_keyring_begun(ours, generation);
		const SkvFact *their_fact = skv_keyring_begun(theirs, generation);

		if (our_fact == NULL || their_fact == NULL ||
			memcmp(our_fact->check, their_fact->check, sizeof(our_fact->check)) == 0)
			break;
	}
	return generation;
}

List *
skv_database_oids(void)
{
	List *oids = NIL;
	ListCell *cell;

	foreach (cell, skv_databases_list())
		oids = lappend_oid(oids, ((const SkvDatabase *) lfirst(cell))->oid);
	return oids;
}

static uint64
shared_until(const SkvKeyring *ours)
{
	List *oids = skv_database_oids();
	List *databases = skv_databases_list();
	uint64 until = 0;
	List *entries;
	ListCell *cell;

	if (skv_directory_list(ours->id, &entries) != NULL || entries == NIL)
		return PG_UINT64_MAX;
	foreach (cell, entries)
	{
		SkvEntry *entry = lfirst(cell);

		if (!list_member_oid(oids, entry->database))
			until = Max(until, entry->fault ? PG_UINT64_MAX : entry->file->header.generation);

		/* The others' facts are read as far back as these copies say. */
		entry->file->header.generation = 1;
	}
	foreach (cell, oids)
	{
		Oid oid = lfirst_oid(cell);
		SkvKeyring *theirs = NULL;

		if (oid != MyDatabaseId && !skv_database_keyring(databases, oid, entries, &theirs))
			return PG_UINT64_MAX;
		if (theirs != NULL)
			until = Max(until, last_in_common(ours, theirs));
	}
	return until;
}

uint64
skv_keyring_shared_until(void)
{
	MemoryContext caller = skv_enter_scratch();
	uint64 until = PG_UINT64_MAX;
	SkvKeyringTable table;

	if (skv_keyring_table_find(&table))
	{
		until = shared_until(skv_keyring_table_read(&table, 1));
		UnlockRelationOid(table.relid, AccessShareLock);
	}
	skv_leave_scratch(caller);
	return until;
}
