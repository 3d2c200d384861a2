/*
 * shared.h
 *		The loaded keys in shared memory: one slot for each database that uses securekv.
 */
#ifndef SKV_KEYRING_SHARED_H
#define SKV_KEYRING_SHARED_H

#include "port/atomics.h"
#include "storage/lwlock.h"

#include "keyring/keyring.h"
#include "keystore/export.h"

typedef struct SkvSlot SkvSlot;

/* What the last check found wrong with the stored key. */
typedef struct SkvAlarm
{
	bool lost;		 /* what answered does not make the key */
	char words[400]; /* sentences; empty if all is well */
} SkvAlarm;

/* Defines securekv.max_databases. */
extern void skv_slots_init(void);

/* Maps the slots, or empties them, in the postmaster.  The lock will guard them. */
extern void skv_slots_reset(LWLock *lock);

/* This database's slot for a keyring, taken if need be; NULL if none is free. */
extern SkvSlot *skv_slot_get(const uint8 *keyring_id);

/* Wipes and frees the slot of a keyring that was dropped. */
extern void skv_slot_release(Oid database, const uint8 *keyring_id);

/* A number that changes whenever the slot or its keyring does. */
extern pg_atomic_uint64 *skv_slot_changes(SkvSlot *slot);

/* Copies the keys that the store holds; none if they are not loaded. */
extern void skv_slot_stored_keys(SkvSlot *slot, SkvHeldKeys *held);

/* The same keys, moved forward as far as the live files allow. */
extern void skv_slot_live_keys(SkvSlot *slot, SkvHeldKeys *held);

/* Replaces both, unless the slot is locked. */
extern void skv_slot_set_keys(SkvSlot *slot, const SkvHeldKeys *stored, const SkvHeldKeys *live);

/* Announces a generation, with the key that wraps its roots. */
extern void skv_slot_announce(SkvSlot *slot, uint64 generation, const SkvKey *wrapping);

/* That key, if the generation is one of the last few announced. */
extern bool skv_slot_announced(SkvSlot *slot, uint64 generation, SkvKey *wrapping);

/* Locking wipes the keys, and keeps them out until the slot is unlocked. */
extern void skv_slot_set_locked(SkvSlot *slot, bool locked);
extern bool skv_slot_is_locked(SkvSlot *slot);

/* Whether the slot has no keys: it is locked, not yet loaded, or released. */
extern bool skv_slot_is_empty(SkvSlot *slot);

/* A slot with keys that was last checked before `since`, which now counts as checked; or NULL. */
extern SkvSlot *skv_slot_to_check(TimestampTz since, Oid *database, uint8 *keyring_id);

extern void skv_slot_set_alarm(SkvSlot *slot, const SkvAlarm *alarm);
extern SkvAlarm skv_slot_alarm(SkvSlot *slot);

#endif
