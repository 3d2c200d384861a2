/*
 * work.c
 *		The state of one operation on a keyring and its store.
 *
 * Locks are taken in this order: change, the keyring's table, store.  They are
 * heavyweight, so waits can be cancelled and errors release them.  Their tags
 * are of the "userlock" type, which SQL cannot take and a standby allows.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"

#include "base/preload.h"
#include "crypto/secret.h"
#include "keyring/work.h"

LOCKTAG
skv_key_lock_tag(SkvKeyLock kind, uint64 number)
{
	LOCKTAG tag = {.locktag_field1 = kind == SKV_LOCK_STORE ? InvalidOid : MyDatabaseId,
				   .locktag_field2 = (uint32) (number >> 32),
				   .locktag_field3 = (uint32) number,
				   .locktag_field4 = kind,
				   .locktag_type = LOCKTAG_USERLOCK,
				   .locktag_lockmethodid = DEFAULT_LOCKMETHOD};

	return tag;
}

static LOCKTAG
store_tag(const uint8 *keyring_id)
{
	uint64 number;

	memcpy(&number, keyring_id, sizeof(number));
	return skv_key_lock_tag(SKV_LOCK_STORE, number);
}

void
skv_store_lock(const uint8 *keyring_id)
{
	LOCKTAG tag = store_tag(keyring_id);

	(void) LockAcquire(&tag, ExclusiveLock, false, false);
}

void
skv_store_unlock(const uint8 *keyring_id)
{
	LOCKTAG tag = store_tag(keyring_id);

	LockRelease(&tag, ExclusiveLock, false);
}

/* OpenSSL's contexts would otherwise keep deletable keys, and keys made from a passphrase. */
static void
forget_schedules(void *argument)
{
	skv_prf_forget();
	skv_aead_forget();
}

void
skv_work_begin(SkvKeyWork *work)
{
	MemoryContextCallback *at_end;
	SkvKeyringTable table;

	skv_require_preload();
	memset(work, 0, sizeof(*work));
	work->memory =
		AllocSetContextCreate(CurTransactionContext, "securekv keys", ALLOCSET_DEFAULT_SIZES);
	work->outer = MemoryContextSwitchTo(work->memory);
	work->held = skv_secret_alloc(work->memory, sizeof(SkvHeldKeys));
	at_end = palloc0(sizeof(MemoryContextCallback));
	at_end->func = forget_schedules;
	MemoryContextRegisterResetCallback(work->memory, at_end);

	if (!skv_keyring_table_find(&table))
		return;
	work->keyring = skv_keyring_table_read(&table, PG_UINT64_MAX);
	if (work->keyring->current > 0)
		work->slot = skv_slot_get(work->keyring->id);
}

void
skv_work_lock(SkvKeyWork *work)
{
	if (!work->has_store_lock)
		skv_store_lock(work->keyring->id);
	work->has_store_lock = true;

	skv_slot_stored_keys(work->slot, work->held);
	work->keyring = skv_keyring_table_read(&work->keyring->table,
										   work->held->count > 0 ? work->held->keys[0].generation
																 : PG_UINT64_MAX);
}

void
skv_work_publish(SkvKeyWork *work)
{
	SkvHeldKeys *live = skv_secret_alloc(work->memory, sizeof(SkvHeldKeys));

	*live = *work->held;
	skv_ratchet_advance(work->keyring, live, work->keyring->complete);
	skv_slot_set_keys(work->slot, work->held, live);
}

char *
skv_work_end(SkvKeyWork *work, const char *words)
{
	char *copy = words ? MemoryContextStrdup(work->outer, words) : NULL;

	if (work->has_store_lock)
		skv_store_unlock(work->keyring->id);
	if (work->keyring != NULL)
		UnlockRelationOid(work->keyring->table.relid, AccessShareLock);
	MemoryContextSwitchTo(work->outer);
	MemoryContextDelete(work->memory);
	return copy;
}

bool
skv_work_fail(SkvKeyWork *work, SkvKeyProblem problem)
{
	work->problem = problem;
	return false;
}

void
skv_work_raise(const SkvKeyWork *work)
{
	const SkvKeyProblem *problem = &work->problem;

	ereport(ERROR, (errcode(problem->sqlstate), errmsg_internal("%s", problem->message),
					problem->detail ? errdetail_internal("%s", problem->detail) : 0,
					errhint("%s", problem->hint)));
	pg_unreachable();
}

char *
skv_work_problem_words(const SkvKeyWork *work)
{
	const SkvKeyProblem *problem = &work->problem;

	return problem->detail ? psprintf("%s (%s)", problem->message, problem->detail)
						   : pstrdup(problem->message);
}
