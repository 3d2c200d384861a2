/*
 * images.c
 *		The keys that seal row images for logical decoding.
 *
 *		images key n	= derive(key n, "securekv images", keyring id)
 *		sealing key		= derive(images key n, "securekv image", salt)
 *
 * A writer uses the newest complete generation, and not the newest.  So every
 * image of a row that a rekey has purged is under a generation that the same
 * rekey ends (L2).  Its salt is its session's, and is drawn anew long before
 * random nonces could meet.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "access/xloginsert.h"
#include "miscadmin.h"
#include "replication/walsender.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "base/rmgr.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "keyring/fetch.h"
#include "keyring/images.h"

#define SEALS_PER_SALT (1 << 24)
#define SEALING_KEYS 256

typedef struct NamedKey
{
	SkvImageKeyName name;
	SkvKey *key; /* NULL if the place is free */
} NamedKey;

/* What this session has fetched.  It is reviewed whenever the slot's count of changes moves. */
static SkvSlot *slot;
static uint64 reviewed;
static uint64 oldest_held;
static List *generation_keys;
static NamedKey sealing_keys[SEALING_KEYS];
static SkvKeyProblem problem; /* of the last fetch */

static struct
{
	SkvImageKeyName name;
	uint32 seals_left;
	bool chosen;	  /* the generation was the one to use */
	uint64 chosen_at; /* at this count of changes */
	FullTransactionId transaction;
} writer;

static void
forget_before(uint64 generation)
{
	ListCell *cell;

	foreach (cell, generation_keys)
	{
		NamedKey *named = lfirst(cell);

		if (named->name.generation >= generation)
			continue;
		skv_key_free(named->key);
		pfree(named);
		generation_keys = foreach_delete_current(generation_keys, cell);
	}
	for (NamedKey *named = sealing_keys; named < sealing_keys + SEALING_KEYS; named++)
	{
		if (named->key == NULL || named->name.generation >= generation)
			continue;
		skv_key_free(named->key);
		named->key = NULL;
	}
	skv_aead_forget();
	skv_prf_forget();
}

static void
forget_all(void)
{
	slot = NULL;
	oldest_held = 0;
	writer.chosen = false;
	forget_before(PG_UINT64_MAX);
}

static uint64
count_of_changes(void)
{
	return pg_atomic_read_u64(skv_slot_changes(slot));
}

void
skv_images_review_keys(void)
{
	SkvHeldKeys held;

	if (likely(slot == NULL || count_of_changes() == reviewed))
		return;
	reviewed = count_of_changes();
	skv_slot_stored_keys(slot, &held);
	oldest_held = held.keys[0].generation;
	skv_wipe(&held, sizeof(held));
	if (skv_slot_is_empty(slot))
		forget_all();
	else
		forget_before(oldest_held);
}

static const SkvKey *
generation_key(uint64 generation)
{
	ListCell *cell;

	foreach (cell, generation_keys)
		if (((NamedKey *) lfirst(cell))->name.generation == generation)
			return ((NamedKey *) lfirst(cell))->key;
	return NULL;
}

/* The work has loaded the keys, and holds the store lock. */
static void
keep_key(SkvKeyWork *work, uint64 generation)
{
	static uint8 keyring_id[SKV_KEYRING_ID_SIZE];
	static bool registered = false;
	SkvKey *key = skv_secret_alloc(work->memory, sizeof(SkvKey));
	MemoryContext caller;
	NamedKey *named;

	if (!registered)
		skv_keyring_on_lock(forget_all);
	registered = true;
	if (slot != work->slot || memcmp(keyring_id, work->keyring->id, sizeof(keyring_id)) != 0)
		forget_all();
	memcpy(keyring_id, work->keyring->id, sizeof(keyring_id));
	slot = work->slot;
	reviewed = count_of_changes();
	oldest_held = work->held->keys[0].generation;
	forget_before(oldest_held);

	skv_keyring_reach(work->keyring, oldest_held);
	if (generation_key(generation) != NULL ||
		!skv_ratchet_derive(work->keyring, work->held, generation, key))
		return;
	caller = MemoryContextSwitchTo(TopMemoryContext);
	named = palloc0(sizeof(NamedKey));
	named->name.generation = generation;
	named->key = skv_key_alloc();
	skv_derive_key(key, "securekv images", skv_bytes(keyring_id, sizeof(keyring_id)), named->key);
	generation_keys = lappend(generation_keys, named);
	MemoryContextSwitchTo(caller);
}

bool
skv_images_should_fetch(uint64 generation)
{
	skv_images_review_keys();
	return generation >= oldest_held && generation_key(generation) == NULL;
}

static const char *
replace_text(const char *old, const char *new)
{
	if (old != NULL)
		pfree(unconstify(char *, old));
	return new != NULL ? MemoryContextStrdup(TopMemoryContext, new) : NULL;
}

void
skv_images_fetch(uint64 generation)
{
	SkvKeyWork work;
	bool loaded;

	/* A session is told of a lock only if its cache is filled; a walsender gets a notice instead.
	 */
	if (!am_walsender)
		(void) skv_keyring_try_load();
	skv_work_begin(&work);
	loaded = skv_work_load(&work);
	if (loaded)
		keep_key(&work, generation);
	problem.sqlstate = work.problem.sqlstate;
	problem.message = replace_text(problem.message, loaded ? NULL : work.problem.message);
	problem.detail = replace_text(problem.detail, work.problem.detail);
	problem.hint = replace_text(problem.hint, work.problem.hint);
	skv_work_end(&work, NULL);
}

const SkvKey *
skv_image_key(const SkvImageKeyName *name)
{
	NamedKey *named = &sealing_keys[name->salt[0] % SEALING_KEYS];
	const SkvKey *source;

	skv_images_review_keys();
	if (likely(named->key != NULL && memcmp(&named->name, name, sizeof(*name)) == 0))
		return named->key;
	source = generation_key(name->generation);
	if (source == NULL)
		return NULL;
	if (named->key == NULL)
		named->key = skv_key_alloc();
	named->name.generation = 0;
	skv_derive_key(source, "securekv image", skv_bytes(name->salt, sizeof(name->salt)), named->key);
	named->name = *name;
	return named->key;
}

void
skv_images_refuse(uint64 generation)
{
	if (problem.message != NULL)
		skv_work_raise(&(SkvKeyWork){.problem = problem});
	if (slot == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("securekv key is locked"),
				 errhint("Call securekv_unlock(), with the passphrase if the store has one.")));
	ereport(ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("securekv key of generation %llu is missing", (unsigned long long) generation),
			 errdetail("Changes in WAL are sealed under that generation, to which this server's "
					   "key does not lead."),
			 errhint("Import that key with securekv_import_key(), or make the slot anew.")));
}

const SkvFact *
skv_images_fact(const SkvKeyring *keyring, uint64 generation, SkvImageFact *state)
{
	const SkvFact *latest = NULL;
	ListCell *cell;

	*state = (SkvImageFact){0};
	foreach (cell, keyring->images)
	{
		const SkvFact *fact = lfirst(cell);
		SkvImageFact found;

		/* A clone has its template's facts, but none of its slots. */
		memcpy(&found, fact->salt, sizeof(found));
		if (fact->generation != generation || fact->database != MyDatabaseId ||
			found.stage <= state->stage)
			continue;
		latest = fact;
		*state = found;
	}
	return latest;
}

void
skv_images_record(SkvKeyring *keyring, uint64 generation, SkvImageFact state)
{
	SkvFact *fact = palloc0(sizeof(SkvFact));

	fact->kind = SKV_FACT_IMAGES;
	fact->generation = generation;
	memcpy(fact->keyring_id, keyring->id, SKV_KEYRING_ID_SIZE);
	memcpy(fact->salt, &state, sizeof(state));
	skv_keyring_table_append(&keyring->table, fact, NULL);
	keyring->images = lcons(fact, keyring->images);
}

static void
choose_generation(void)
{
	SkvImageFact state;
	SkvKeyWork work;
	uint64 generation;

	/* This gives a clone a generation of its own; the complete one may be its template's. */
	(void) skv_keyring_current_generation();
	skv_work_begin(&work);
	if (!skv_work_load(&work))
		skv_work_raise(&work);
	generation = work.keyring->complete;
	while (generation < work.keyring->current &&
		   skv_keyring_begun(work.keyring, generation)->database != MyDatabaseId)
		generation++;

	keep_key(&work, generation);
	if (skv_images_fact(work.keyring, generation, &state) == NULL)
		skv_images_record(work.keyring, generation, (SkvImageFact){.stage = SKV_IMAGES_BEGUN});
	writer.name.generation = generation;
	writer.seals_left = 0;
	writer.chosen_at = reviewed;
	writer.chosen = true;
	skv_work_end(&work, NULL);
}

static bool
choice_stands(void)
{
	return writer.chosen && count_of_changes() == writer.chosen_at;
}

/* A rekey completes its generation before it looks for writers, so one of us sees the other. */
static void
hold_generation(void)
{
	for (;;)
	{
		ResourceOwner owner = CurrentResourceOwner;
		LOCKTAG tag;
		bool held;

		if (!choice_stands())
			choose_generation();
		tag = skv_key_lock_tag(SKV_LOCK_IMAGES, writer.name.generation);
		CurrentResourceOwner = TopTransactionResourceOwner;
		(void) LockAcquire(&tag, AccessShareLock, false, false);
		held = choice_stands();
		if (!held)
			LockRelease(&tag, AccessShareLock, false);
		CurrentResourceOwner = owner;
		if (held)
			return;
	}
}

static XLogRecPtr
log_notice(uint64 generation, TransactionId transaction)
{
	SkvImageNotice notice = {generation, MyDatabaseId, transaction};

	XLogBeginInsert();
	XLogRegisterData((char *) &notice, sizeof(notice));
	return XLogInsert(SKV_RMGR_ID, SKV_XLOG_NOTICE);
}

void
skv_images_begin(void)
{
	FullTransactionId transaction = GetTopFullTransactionId();

	if (likely(FullTransactionIdEquals(transaction, writer.transaction)))
		return;
	hold_generation();

	/* A slot restarts before the first record that bears an id of the transaction. */
	(void) GetCurrentTransactionId();
	(void) log_notice(writer.name.generation, XidFromFullTransactionId(transaction));
	writer.transaction = transaction;
}

const SkvKey *
skv_images_sealing_key(SkvImageKeyName *name)
{
	const SkvKey *key;

	if (writer.seals_left == 0)
	{
		skv_random(writer.name.salt, sizeof(writer.name.salt));
		writer.seals_left = SEALS_PER_SALT;
	}
	writer.seals_left--;
	*name = writer.name;
	key = skv_image_key(name);
	if (likely(key != NULL))
		return key;

	/* The database was locked since the transaction began, and may be open again. */
	skv_images_fetch(name->generation);
	key = skv_image_key(name);
	if (key == NULL)
		skv_images_refuse(name->generation);
	return key;
}

void
skv_images_recall_keys(void)
{
	if (XLogLogicalInfoActive() && !RecoveryInProgress())
		XLogFlush(log_notice(0, InvalidTransactionId));
}

char *
skv_images_writer(uint64 generation)
{
	const LockData *locks = GetLockStatusData();

	for (const LockInstanceData *lock = locks->locks; lock < locks->locks + locks->nelements;
		 lock++)
	{
		uint64 number = (uint64) lock->locktag.locktag_field2 << 32 | lock->locktag.locktag_field3;
		LOCKTAG tag = skv_key_lock_tag(SKV_LOCK_IMAGES, number);

		if (number > generation || memcmp(&lock->locktag, &tag, sizeof(tag)) != 0)
			continue;
		return psprintf("%s, which has written to a table with logical = on",
						lock->pid == 0 ? "a prepared transaction"
									   : psprintf("the transaction of process %d", lock->pid));
	}
	return NULL;
}
