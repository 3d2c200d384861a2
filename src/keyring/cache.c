/*
 * cache.c
 *		This session's copy of the keys that wrap roots.
 *
 * It covers the generations from the newest complete one to the newest, and is
 * current while the slot's count of changes stands still.  A rekey may still
 * wrap a root under a later generation between skv_keyring_load() and the read
 * of that root.  On a primary that generation's key is announced in the slot.
 * On a standby nothing announces it, so the keyring's pages are read then and
 * there, and each transaction locks the table beforehand to make that safe.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "storage/procsignal.h"
#include "storage/sinval.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "crypto/secret.h"
#include "keyring/cache.h"
#include "keyring/fetch.h"

#define MAX_FORGETTERS 16

typedef struct Cache
{
	pg_atomic_uint64 *changes; /* NULL unless the cache was current when it counted `seen` */
	uint64 seen;
	bool standby;
	LocalTransactionId table_locked_in;
	SkvSlot *slot;
	SkvKeyringTable table;
	SkvGeneration newest;
	bool newest_is_own;
	uint64 first;
	size_t count;
	SkvKey **wrapping; /* NULL where this server lacks the key */
} Cache;

static Cache cache;
static void (*forgetters[MAX_FORGETTERS])(void);
static int forgetter_count;

void
skv_keyring_on_lock(void (*forget)(void))
{
	if (forgetter_count == MAX_FORGETTERS)
		elog(ERROR, "too many caches of securekv keys");
	forgetters[forgetter_count++] = forget;
}

static void
drop_keys(void)
{
	for (size_t i = 0; i < cache.count; i++)
	{
		if (cache.wrapping[i] != NULL)
			skv_key_free(cache.wrapping[i]);
	}
	if (cache.wrapping != NULL)
		pfree(cache.wrapping);
	cache.wrapping = NULL;
	cache.count = 0;
}

static void
forget_if_locked(void)
{
	if (cache.slot == NULL || !skv_slot_is_empty(cache.slot))
		return;
	cache.slot = NULL;
	cache.changes = NULL;
	drop_keys();
	for (int i = 0; i < forgetter_count; i++)
		forgetters[i]();
	skv_aead_forget();
	skv_prf_forget();
}

void
skv_keyring_invalidate(Oid relid)
{
	if (OidIsValid(relid) && relid != cache.table.relid)
		return;
	cache.changes = NULL;
	forget_if_locked();
}

void
skv_keyring_recall_keys(Oid keyring_table)
{
	SharedInvalidationMessage message = {
		.rc = {.id = SHAREDINVALRELCACHE_ID, .dbId = MyDatabaseId, .relId = keyring_table}};

	/* Sent at once rather than at commit, since nothing undoes the lock. */
	SendSharedInvalidMessages(&message, 1);
	for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
	{
		const volatile PGPROC *process = &ProcGlobal->allProcs[i];
		pid_t pid = process->pid;

		if (pid != 0 && pid != MyProcPid && process->databaseId == MyDatabaseId)
			(void) SendProcSignal(pid, PROCSIG_CATCHUP_INTERRUPT, SKV_NO_PROCESS);
	}
	forget_if_locked();
}

/* Derives the wrapping keys from the slot's; false if those do not lead to the newest generation.
 */
static bool
derive_keys(SkvKeyring *keyring, SkvSlot *slot)
{
	SkvHeldKeys *held = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvHeldKeys));
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	size_t count;

	skv_slot_live_keys(slot, held);
	if (held->count == 0)
		return false;
	skv_keyring_reach(keyring, held->keys[0].generation);
	if (skv_ratchet_source(keyring, held, keyring->current) == NULL)
		return false;

	drop_keys();
	count = keyring->current + 1 - keyring->complete;
	cache.wrapping = MemoryContextAllocZero(TopMemoryContext, count * sizeof(SkvKey *));
	cache.count = count;
	cache.first = keyring->complete;
	cache.slot = slot;
	for (size_t i = 0; i < count; i++)
	{
		skv_ratchet_advance(keyring, held, cache.first + i);
		if (!skv_ratchet_derive(keyring, held, cache.first + i, key))
			continue;
		cache.wrapping[i] = skv_key_alloc();
		skv_ratchet_wrapping_key(key, skv_keyring_begun(keyring, cache.first + i),
								 cache.wrapping[i]);
	}

	memcpy(cache.newest.keyring_id, keyring->id, SKV_KEYRING_ID_SIZE);
	cache.newest.number = keyring->current;
	cache.newest_is_own = skv_keyring_begun(keyring, keyring->current)->database == MyDatabaseId;
	return true;
}

/* The count is read before the keyring and the keys, so no change to them can be missed. */
static bool
fill_cache(SkvKeyWork *work)
{
	uint64 seen = pg_atomic_read_u64(skv_slot_changes(work->slot));
	bool standby = RecoveryInProgress();

	pg_read_barrier();
	work->keyring = skv_keyring_table_read(&work->keyring->table, PG_UINT64_MAX);
	if (!derive_keys(work->keyring, work->slot))
		return false;
	cache.table = work->keyring->table;
	cache.standby = standby;
	cache.table_locked_in = InvalidLocalTransactionId;
	cache.seen = seen;
	cache.changes = skv_slot_changes(work->slot);
	return true;
}

/* False if that cannot be done and `must` is not set. */
static bool
refresh(bool must)
{
	SkvKeyWork work;
	bool loaded;

	cache.changes = NULL;
	cache.newest_is_own = false;
	forget_if_locked();
	skv_work_begin(&work);

	/* Without a key there is nothing to open.  pg_upgrade brings the keyring's rows last. */
	if (IsBinaryUpgrade || (work.keyring != NULL && work.keyring->deferred))
		loaded = true;
	else
	{
		loaded = skv_work_has_keyring(&work);
		while (loaded && !fill_cache(&work))
			loaded = skv_work_load(&work);
	}
	if (!loaded && must)
		skv_work_raise(&work);
	skv_work_end(&work, NULL);
	return loaded;
}

static bool
lock_table_on_standby(void)
{
	ResourceOwner owner = CurrentResourceOwner;

	if (!RecoveryInProgress())
		return false;
	if (cache.table_locked_in == skv_local_transaction_id())
		return true;

	CurrentResourceOwner = TopTransactionResourceOwner;
	LockRelationOid(cache.table.relid, AccessShareLock);
	CurrentResourceOwner = owner;
	cache.table_locked_in = skv_local_transaction_id();
	return cache.changes != NULL;
}

static inline bool
load(bool must)
{
	while (unlikely(cache.changes == NULL || pg_atomic_read_u64(cache.changes) != cache.seen ||
					(cache.standby && !lock_table_on_standby())))
	{
		if (!refresh(must))
			return false;
		if (cache.changes == NULL)
			break;
	}
	return true;
}

void
skv_keyring_load(void)
{
	(void) load(true);
}

bool
skv_keyring_try_load(void)
{
	return load(false);
}

SkvTicket
skv_keyring_ticket(void)
{
	return (SkvTicket){cache.changes, cache.seen};
}

bool
skv_keyring_cached_generation(SkvGeneration *generation)
{
	*generation = cache.newest;
	return cache.newest_is_own;
}

static void
follow_replay(void)
{
	MemoryContext memory =
		AllocSetContextCreate(CurTransactionContext, "securekv keys", ALLOCSET_DEFAULT_SIZES);
	MemoryContext outer = MemoryContextSwitchTo(memory);

	(void) derive_keys(skv_keyring_table_read(&cache.table, PG_UINT64_MAX), cache.slot);
	MemoryContextSwitchTo(outer);
	MemoryContextDelete(memory);
}

static bool
find_key(uint64 generation, SkvKey *key)
{
	uint64 at = generation - cache.first;

	if (generation < cache.first || at >= cache.count || cache.wrapping[at] == NULL)
		return skv_slot_announced(cache.slot, generation, key);
	*key = *cache.wrapping[at];
	return true;
}

static void
refuse_locked(void)
{
	ereport(ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE), errmsg("securekv key is locked"),
			 errhint("Call securekv_unlock(), with the passphrase if the store has one.")));
}

void
skv_keyring_wrapping_key(const SkvGeneration *generation, SkvKey *key)
{
	if (cache.slot == NULL)
		refuse_locked();
	if (memcmp(generation->keyring_id, cache.newest.keyring_id, SKV_KEYRING_ID_SIZE) != 0)
		ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED),
						errmsg("securekv file belongs to another keyring"),
						errhint("Files cannot be carried between databases; use pg_dump.")));

	if (cache.standby && generation->number > cache.newest.number &&
		cache.table_locked_in == skv_local_transaction_id())
		follow_replay();
	if (find_key(generation->number, key))
		return;

	cache.changes = NULL;
	if (skv_slot_is_empty(cache.slot))
		refuse_locked();
	ereport(
		ERROR,
		(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
		 errmsg("securekv key of generation %llu is missing",
				(unsigned long long) generation->number),
		 errdetail(
			 "A file is wrapped under that generation, to which this server's key does not lead."),
		 errhint(
			 "After a rotation, bring the new key to each standby with securekv_import_key().")));
}
