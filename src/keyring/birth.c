/*
 * birth.c
 *		Begins generations: the first, the next, and those with a fresh key.
 *
 * A key that cannot be derived is in the store before its fact is appended, and
 * a fact is flushed before any session hears of it.  So no crash loses a key
 * under which anything was wrapped.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "replication/slot.h"
#include "replication/walsender.h"
#include "replication/walsender_private.h"
#include "storage/proc.h"
#include "storage/procarray.h"

#include "base/fault.h"
#include "base/preload.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "keyring/birth.h"
#include "keyring/drop.h"
#include "keyring/fetch.h"
#include "keyring/settle.h"
#include "keystore/settings.h"
#include "keystore/store.h"

/* NULL, or a sentence on why a new key in this store might not last as long as the data. */
static char *
hazard(const char *formula)
{
	return skv_store_outlasts_directory(skv_formula_parse(formula))
			   ? NULL
			   : skv_default_directory_hazard();
}

/* Puts the key of a new ratchet in the store, and then appends its fact. */
static char *
store_and_append(SkvKeyWork *work, const SkvStoreChoice *choice, SkvFact *fact, const SkvKey *key)
{
	SkvEntry *entry = NULL;
	char *failure = hazard(choice->formula);

	failure = failure ? failure : skv_work_store_new_key(work, choice, fact, key, &entry);
	if (failure != NULL)
		return failure;
	skv_fault_point("fresh-key-stored");
	skv_keyring_table_append(&work->keyring->table, fact, NULL);
	skv_work_record(work, entry, SKV_SHARES_STORED);

	/* A tentative entry that fits is loaded like any other, and replaced in time. */
	(void) skv_entry_confirm(entry);
	skv_entry_event(entry, "made");
	return NULL;
}

static void
complain(int level, const char *failure)
{
	if (failure != NULL)
		ereport(level,
				(errcode(ERRCODE_SYSTEM_ERROR), errmsg("could not store a new securekv key"),
				 errdetail_internal("%s", failure),
				 level < ERROR ? errhint("No securekv table can be written until that is mended.")
							   : errhint("Check the store, and securekv.key_directory.")));
}

static char *
make_first_key(SkvKeyWork *work)
{
	SkvKey *key = skv_secret_alloc(work->memory, sizeof(SkvKey));
	SkvKey *secret = skv_secret_alloc(work->memory, sizeof(SkvKey));
	SkvFact fact = {.kind = SKV_FACT_GENERATION, .generation = 1, .ratchet = 1};
	SkvStoreChoice choice = {0};
	char *failure = skv_store_resolve_default(&choice.formula);

	if (failure != NULL)
		return failure;
	skv_random(fact.keyring_id, SKV_KEYRING_ID_SIZE);
	skv_random_key(key);
	skv_random_key(secret);
	skv_ratchet_describe(key, secret, &fact);
	failure = store_and_append(work, &choice, &fact, key);
	if (failure == NULL)
		skv_keyring_note_created(fact.keyring_id, choice.formula, work->keyring->table.uncommitted);
	return failure;
}

/* Failing here would let a restore carry on, and make its tables as plain heaps. */
void
skv_keyring_create(void)
{
	SkvFact deferred = {.kind = SKV_FACT_DEFERRED};
	SkvKeyringTable table;
	SkvKeyWork work;
	char *failure = NULL;

	if (!skv_keyring_table_find(&table) || !table.uncommitted ||
		skv_keyring_table_read(&table, 0)->current > 0)
		elog(ERROR, "the securekv keyring can be made only by CREATE EXTENSION");

	if (skv_preloaded)
	{
		skv_work_begin(&work);
		failure = skv_work_end(&work, make_first_key(&work));
		complain(WARNING, failure);
	}
	else
		ereport(WARNING,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("securekv is not preloaded, so it has made no key and cannot be used yet"),
				 errhint("Add securekv to shared_preload_libraries, and restart the server.")));
	if (!skv_preloaded || failure != NULL)
		skv_keyring_table_append(&table, &deferred, NULL);
}

void
skv_keyring_make_if_deferred(void)
{
	static const uint8 no_keyring[SKV_KEYRING_ID_SIZE];
	SkvKeyWork work;

	skv_work_begin(&work);
	if (work.keyring != NULL && work.keyring->deferred && !RecoveryInProgress())
	{
		skv_store_lock(no_keyring);
		work.keyring = skv_keyring_table_read(&work.keyring->table, 0);
		if (work.keyring->deferred)
			complain(ERROR, make_first_key(&work));
		skv_store_unlock(no_keyring);
	}
	skv_work_end(&work, NULL);
}

/* Whether a standby may be replaying our WAL, now or later, with a copy of today's key. */
static bool
may_have_followers(void)
{
	bool found = skv_derive_clone_keys;

	for (int i = 0; i < max_wal_senders; i++)
	{
		const volatile WalSnd *sender = &WalSndCtl->walsnds[i];
		const PGPROC *process = BackendPidGetProc(sender->pid);

		found |= process != NULL && !OidIsValid(process->databaseId) &&
				 sender->state != WALSNDSTATE_BACKUP;
	}

	LWLockAcquire(ReplicationSlotControlLock, LW_SHARED);
	for (int i = 0; i < max_replication_slots; i++)
	{
		const ReplicationSlot *slot = &ReplicationSlotCtl->replication_slots[i];

		found |= slot->in_use && SlotIsPhysical(slot);
	}
	LWLockRelease(ReplicationSlotControlLock);
	return found;
}

static bool
is_unwritten_clone(const SkvKeyring *keyring)
{
	return skv_keyring_begun(keyring, keyring->current)->database != MyDatabaseId;
}

static void
begin_ratchet(SkvKeyWork *work, SkvFact *fact, const SkvHeldKey *key)
{
	char *failure = skv_work_settle(work, (SkvSettle){0});

	if (failure == NULL && work->held->count == SKV_MAX_HELD_KEYS)
		failure = "The store still holds the keys of too many earlier rotations.";
	complain(ERROR, failure ? failure
							: store_and_append(work, skv_work_present_store(work, false), fact,
											   &key->key));
	work->held->keys[work->held->count++] = *key;
	skv_work_publish(work);
}

/*
 * Salts are public, so the key that a clone inherits leads to every later key of
 * both databases, until each has destroyed it.  A fresh ratchet frees the clone
 * of its template at once, but a standby could not follow it; where there may be
 * one, or a new key would not last, the clone derives its key.  Rekeys then warn
 * until both have had one.
 */
static SkvGeneration
begin_generation(SkvKeyWork *work, bool fresh)
{
	const SkvFact *last = skv_keyring_begun(work->keyring, work->keyring->current);
	bool parting = is_unwritten_clone(work->keyring) && !may_have_followers() &&
				   skv_default_directory_hazard() == NULL;
	SkvFact fact = {
		.kind = SKV_FACT_GENERATION, .generation = last->generation + 1, .ratchet = last->ratchet};
	SkvHeldKey *next = skv_secret_alloc(work->memory, sizeof(SkvHeldKey));
	SkvKey *secret = skv_secret_alloc(work->memory, sizeof(SkvKey));
	SkvKey *wrapping = skv_secret_alloc(work->memory, sizeof(SkvKey));
	SkvGeneration generation = {.number = fact.generation};

	memcpy(fact.keyring_id, last->keyring_id, SKV_KEYRING_ID_SIZE);
	memcpy(generation.keyring_id, last->keyring_id, SKV_KEYRING_ID_SIZE);
	next->generation = fact.generation;
	(void) skv_ratchet_derive(work->keyring, work->held, last->generation, &next->key);
	skv_ratchet_secret(&next->key, last, secret);

	if (fresh || parting)
	{
		fact.ratchet = fact.generation;
		skv_random_key(&next->key);
	}
	else
	{
		skv_random(fact.salt, SKV_SALT_SIZE);
		skv_ratchet_step(&next->key, &fact);
	}
	skv_ratchet_describe(&next->key, secret, &fact);
	skv_ratchet_wrapping_key(&next->key, &fact, wrapping);

	if (fresh || parting)
		begin_ratchet(work, &fact, next);
	else
		skv_keyring_table_append(&work->keyring->table, &fact, NULL);
	skv_slot_announce(work->slot, fact.generation, wrapping);

	if (parting && !fresh)
		ereport(
			XLogArchivingActive() ? WARNING : NOTICE,
			(errmsg("securekv has made this clone a key of its own in \"%s\"", skv_key_directory),
			 errdetail(
				 "Earlier exports, and copies of that directory, do not open what it writes from now on."),
			 errhint(
				 "A standby that replays archived WAL needs an import, or securekv.derive_clone_keys.")));
	return generation;
}

static void
begin_writing(SkvKeyWork *work)
{
	if (RecoveryInProgress() || IsBinaryUpgrade)
		ereport(ERROR,
				(errcode(ERRCODE_READ_ONLY_SQL_TRANSACTION),
				 errmsg("cannot begin a securekv generation during recovery or an upgrade")));
	skv_keyring_make_if_deferred();
	skv_work_begin(work);
	if (!skv_work_load(work))
		skv_work_raise(work);
}

void
skv_keyring_make_own(void)
{
	SkvKeyWork work;

	begin_writing(&work);
	if (is_unwritten_clone(work.keyring))
		(void) begin_generation(&work, false);
	skv_work_end(&work, NULL);
}

static SkvGeneration
add_generation(bool fresh)
{
	SkvGeneration generation;
	SkvKeyWork work;

	begin_writing(&work);

	/* After a promotion, no backup may get this generation and no record of our shares (K5). */
	if (skv_work_list(&work))
		skv_work_record_own(&work);
	generation = begin_generation(&work, fresh);
	skv_work_end(&work, NULL);
	return generation;
}

SkvGeneration
skv_keyring_next_generation(void)
{
	return add_generation(false);
}

SkvGeneration
skv_keyring_fresh_generation(void)
{
	SkvGeneration generation = add_generation(true);

	/* Said now, since it is true even if the rest of the rotation fails. */
	ereport(
		WARNING,
		(errmsg("standbys, exports and copies of the old key cannot follow this rotation"),
		 errhint("Call securekv_export_key() here, and securekv_import_key() on each standby.")));
	return generation;
}
