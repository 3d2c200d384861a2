/*
 * keyring.c
 *		Who holds which generation, and the steps of a rekey that concern only the keyring.
 *
 * The rest of keyring.h is in the files beside this one.  Each calls only those
 * above it in this list:
 *
 *		table, ratchet		the public facts, and what follows from them and a key
 *		shared, work		the keys in the server's memory; one operation's state and locks
 *		durable				whether a fact is in every backup
 *		inventory, clone	what may hold a key; which databases need one
 *		settle, fetch		to the store, and from it
 *		drop, birth			keyrings that end; new generations
 *		cache, keyring		a session's keys; this file
 *		images, decoders	keys for logical decoding
 *		advance				the end of old generations
 *		admin, stored		what administrators ask for
 *		upkeep, health		what views and workers do
 *
 * A transaction that may wrap a root in a file that a rekey cannot see holds a
 * lock on that generation, which PREPARE TRANSACTION keeps across restarts.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/proc.h"
#include "utils/resowner.h"

#include "crypto/secret.h"
#include "keyring/birth.h"
#include "keyring/cache.h"
#include "keyring/fetch.h"
#include "keystore/settings.h"

void
skv_keyring_init(void)
{
	skv_keystore_init();
	skv_slots_init();
	skv_opened_init();
}

SkvGeneration
skv_keyring_current_generation(void)
{
	SkvGeneration generation;

	for (skv_keyring_load(); !skv_keyring_cached_generation(&generation); skv_keyring_load())
		skv_keyring_make_own();
	return generation;
}

/* The lock is the top transaction's: what a subtransaction writes to a file outlives it. */
static LockAcquireResult
lock_for_transaction(const LOCKTAG *tag, LOCKMODE mode, bool dont_wait)
{
	ResourceOwner owner = CurrentResourceOwner;
	LockAcquireResult result;

	CurrentResourceOwner = TopTransactionResourceOwner;
	result = LockAcquire(tag, mode, false, dont_wait);
	CurrentResourceOwner = owner;
	return result;
}

SkvGeneration
skv_keyring_hold_generation(void)
{
	SkvGeneration generation = skv_keyring_current_generation();
	uint64 held;

	/* A rekey announces its generation before it looks for holders, so one of us sees the other. */
	do
	{
		LOCKTAG tag = skv_key_lock_tag(SKV_LOCK_GENERATION, generation.number);

		(void) lock_for_transaction(&tag, AccessShareLock, false);
		held = generation.number;
		generation = skv_keyring_current_generation();
	} while (generation.number != held);
	return generation;
}

char *
skv_keyring_older_holder(const SkvGeneration *generation)
{
	LockData *locks = GetLockStatusData();
	char *holder = NULL;

	for (int i = 0; i < locks->nelements && holder == NULL; i++)
	{
		const LockInstanceData *lock = &locks->locks[i];
		uint64 number = (uint64) lock->locktag.locktag_field2 << 32 | lock->locktag.locktag_field3;
		LOCKTAG ours = skv_key_lock_tag(SKV_LOCK_GENERATION, number);

		/* The caller sees its own files. */
		if (memcmp(&lock->locktag, &ours, sizeof(ours)) != 0 || number >= generation->number ||
			lock->pid == MyProcPid)
			continue;
		holder = lock->pid == 0 ? pstrdup("a prepared transaction")
								: psprintf("the transaction of process %d", lock->pid);
	}
	pfree(locks->locks);
	pfree(locks);
	return holder;
}

bool
skv_keyring_try_begin_change(void)
{
	LOCKTAG tag = skv_key_lock_tag(SKV_LOCK_CHANGE, 0);

	return lock_for_transaction(&tag, ExclusiveLock, true) != LOCKACQUIRE_NOT_AVAIL;
}

void
skv_keyring_end_change(void)
{
	LOCKTAG tag = skv_key_lock_tag(SKV_LOCK_CHANGE, 0);
	ResourceOwner owner = CurrentResourceOwner;

	CurrentResourceOwner = TopTransactionResourceOwner;
	LockRelease(&tag, ExclusiveLock, false);
	CurrentResourceOwner = owner;
}

/* Tells later readers how far back the records of shares still matter. */
static uint64
oldest_outside(SkvKeyWork *work)
{
	const SkvFact *last = skv_keyring_completion(work->keyring, work->keyring->complete);
	uint64 oldest = 0;
	ListCell *cell;

	if (!skv_work_list(work))
		return last && last->ratchet ? last->ratchet : work->held->keys[0].generation;
	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);
		uint64 generation = entry->file->header.generation;

		if (entry->database == MyDatabaseId && !skv_entry_is_spent(entry) &&
			(oldest == 0 || generation < oldest))
			oldest = generation;
	}
	return oldest;
}

void
skv_keyring_complete(const SkvGeneration *generation)
{
	SkvFact fact = {.kind = SKV_FACT_COMPLETE, .generation = generation->number};
	SkvKeyWork work;

	skv_work_begin(&work);
	if (!skv_work_load(&work))
		skv_work_raise(&work);
	if (memcmp(generation->keyring_id, work.keyring->id, SKV_KEYRING_ID_SIZE) != 0 ||
		generation->number > work.keyring->current)
		elog(ERROR, "cannot complete a generation that the keyring does not have");

	if (generation->number > work.keyring->complete)
	{
		memcpy(fact.keyring_id, work.keyring->id, SKV_KEYRING_ID_SIZE);
		fact.ratchet = oldest_outside(&work);
		skv_keyring_table_append(&work.keyring->table, &fact, NULL);
		work.keyring->complete = generation->number;
		skv_work_publish(&work);
	}
	skv_work_end(&work, NULL);
}

void
skv_keyring_lasting_secret(SkvKey *secret)
{
	SkvKeyWork work;
	SkvKey *key;

	skv_keyring_make_if_deferred();
	skv_work_begin(&work);
	if (!skv_work_load(&work))
		skv_work_raise(&work);
	key = skv_secret_alloc(work.memory, sizeof(SkvKey));
	(void) skv_ratchet_derive(work.keyring, work.held, work.keyring->current, key);
	skv_ratchet_secret(key, skv_keyring_begun(work.keyring, work.keyring->current), secret);
	skv_work_end(&work, NULL);
}
