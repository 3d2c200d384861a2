/*
 * shared.c
 *		The loaded keys in shared memory.
 *
 * The slots have a mapping of their own, made by the postmaster, because the
 * main segment may lie on huge pages, no part of which can be left out of a
 * core dump.  One LWLock guards them all; it is held only to copy bytes.
 * Whoever changes a slot's keys also holds its keyring's store lock.
 *
 * When a slot loses keys, the shared cache loses what they had opened (C2).
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "crypto/secret.h"
#include "keyring/page_keys.h"
#include "keyring/shared.h"

#define ANNOUNCED 16

typedef struct SlotKeys
{
	SkvHeldKeys stored;
	SkvHeldKeys live;
	SkvHeldKey announced[ANNOUNCED]; /* wrapping keys, by generation modulo their number */
} SlotKeys;

struct SkvSlot
{
	pg_atomic_uint64 changes; /* never goes back, even when the slot is reused */
	Oid database;			  /* InvalidOid if the slot is free */
	uint8 keyring_id[SKV_KEYRING_ID_SIZE];
	bool locked;
	TimestampTz checked;
	SkvAlarm alarm;
	SlotKeys keys;
};

static int max_databases;
static SkvSlot *slots;
static LWLock *slots_lock;

/* Runs again after a crash, which may have left a slot half written. */
void
skv_slots_reset(LWLock *lock)
{
	size_t size = max_databases * sizeof(SkvSlot);

	if (slots == NULL)
		slots = skv_secret_map(size, true);
	skv_wipe(slots, size);
	for (int i = 0; i < max_databases; i++)
		pg_atomic_init_u64(&slots[i].changes, 0);
	slots_lock = lock;
}

void
skv_slots_init(void)
{
	DefineCustomIntVariable("securekv.max_databases",
							"Number of databases whose keys can be loaded at once.", NULL,
							&max_databases, 256, 1, 100000, PGC_POSTMASTER, 0, NULL, NULL, NULL);
}

static SkvSlot *
find_slot(Oid database, const uint8 *keyring_id)
{
	for (int i = 0; i < max_databases; i++)
	{
		if (slots[i].database == database &&
			(keyring_id == NULL ||
			 memcmp(slots[i].keyring_id, keyring_id, SKV_KEYRING_ID_SIZE) == 0))
			return &slots[i];
	}
	return NULL;
}

static void
finish_change(SkvSlot *slot)
{
	pg_atomic_fetch_add_u64(&slot->changes, 1);
	LWLockRelease(slots_lock);
}

SkvSlot *
skv_slot_get(const uint8 *keyring_id)
{
	SkvSlot *slot;

	LWLockAcquire(slots_lock, LW_EXCLUSIVE);
	slot = find_slot(MyDatabaseId, keyring_id);
	if (slot == NULL && (slot = find_slot(InvalidOid, NULL)) != NULL)
	{
		slot->database = MyDatabaseId;
		slot->checked = GetCurrentTimestamp();
		slot->alarm = (SkvAlarm){0};
		memcpy(slot->keyring_id, keyring_id, SKV_KEYRING_ID_SIZE);
	}
	LWLockRelease(slots_lock);
	return slot;
}

static void
wipe_caches(Oid database)
{
	skv_page_keys_wipe(database);
	skv_opened_wipe(database);
}

void
skv_slot_release(Oid database, const uint8 *keyring_id)
{
	SkvSlot *slot;

	LWLockAcquire(slots_lock, LW_EXCLUSIVE);
	slot = find_slot(database, keyring_id);
	if (slot == NULL)
	{
		LWLockRelease(slots_lock);
		return;
	}
	skv_wipe(&slot->keys, sizeof(SlotKeys));
	slot->database = InvalidOid;
	slot->locked = false;
	finish_change(slot);
	wipe_caches(database);
}

pg_atomic_uint64 *
skv_slot_changes(SkvSlot *slot)
{
	return &slot->changes;
}

void
skv_slot_stored_keys(SkvSlot *slot, SkvHeldKeys *held)
{
	LWLockAcquire(slots_lock, LW_SHARED);
	*held = slot->keys.stored;
	LWLockRelease(slots_lock);
}

void
skv_slot_live_keys(SkvSlot *slot, SkvHeldKeys *held)
{
	LWLockAcquire(slots_lock, LW_SHARED);
	*held = slot->keys.live;
	LWLockRelease(slots_lock);
}

void
skv_slot_set_keys(SkvSlot *slot, const SkvHeldKeys *stored, const SkvHeldKeys *live)
{
	bool rekeyed;

	LWLockAcquire(slots_lock, LW_EXCLUSIVE);
	rekeyed = slot->keys.live.keys[0].generation != live->keys[0].generation;
	if (!slot->locked)
	{
		slot->keys.stored = *stored;
		slot->keys.live = *live;
	}
	for (int i = 0; i < ANNOUNCED; i++)
	{
		if (slot->keys.announced[i].generation < stored->keys[0].generation)
			skv_wipe(&slot->keys.announced[i], sizeof(SkvHeldKey));
	}
	finish_change(slot);
	if (rekeyed)
		wipe_caches(MyDatabaseId);
}

void
skv_slot_announce(SkvSlot *slot, uint64 generation, const SkvKey *wrapping)
{
	SkvHeldKey *announced = &slot->keys.announced[generation % ANNOUNCED];

	LWLockAcquire(slots_lock, LW_EXCLUSIVE);
	if (!slot->locked)
	{
		announced->generation = generation;
		announced->key = *wrapping;
	}
	finish_change(slot);
}

bool
skv_slot_announced(SkvSlot *slot, uint64 generation, SkvKey *wrapping)
{
	const SkvHeldKey *announced = &slot->keys.announced[generation % ANNOUNCED];
	bool found;

	LWLockAcquire(slots_lock, LW_SHARED);
	found = generation != 0 && announced->generation == generation;
	if (found)
		*wrapping = announced->key;
	LWLockRelease(slots_lock);
	return found;
}

void
skv_slot_set_locked(SkvSlot *slot, bool locked)
{
	LWLockAcquire(slots_lock, LW_EXCLUSIVE);
	slot->locked = locked;
	if (locked)
		skv_wipe(&slot->keys, sizeof(SlotKeys));
	finish_change(slot);
	if (locked)
		wipe_caches(MyDatabaseId);
}

bool
skv_slot_is_locked(SkvSlot *slot)
{
	bool locked;

	LWLockAcquire(slots_lock, LW_SHARED);
	locked = slot->locked;
	LWLockRelease(slots_lock);
	return locked;
}

bool
skv_slot_is_empty(SkvSlot *slot)
{
	bool empty;

	LWLockAcquire(slots_lock, LW_SHARED);
	empty = slot->database != MyDatabaseId || slot->keys.stored.count == 0;
	LWLockRelease(slots_lock);
	return empty;
}

SkvSlot *
skv_slot_to_check(TimestampTz since, Oid *database, uint8 *keyring_id)
{
	SkvSlot *slot = NULL;

	LWLockAcquire(slots_lock, LW_EXCLUSIVE);
	for (int i = 0; i < max_databases; i++)
	{
		if (slots[i].keys.stored.count > 0 && slots[i].checked < (slot ? slot->checked : since))
			slot = &slots[i];
	}
	if (slot != NULL)
	{
		slot->checked = GetCurrentTimestamp();
		*database = slot->database;
		memcpy(keyring_id, slot->keyring_id, SKV_KEYRING_ID_SIZE);
	}
	LWLockRelease(slots_lock);
	return slot;
}

void
skv_slot_set_alarm(SkvSlot *slot, const SkvAlarm *alarm)
{
	LWLockAcquire(slots_lock, LW_EXCLUSIVE);
	slot->alarm = *alarm;
	LWLockRelease(slots_lock);
}

SkvAlarm
skv_slot_alarm(SkvSlot *slot)
{
	SkvAlarm alarm;

	LWLockAcquire(slots_lock, LW_SHARED);
	alarm = slot->alarm;
	LWLockRelease(slots_lock);
	return alarm;
}
