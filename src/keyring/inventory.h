/*
 * inventory.h
 *		All that may hold a keyring's key, and which of it keeps erasure from being done (K4, E8).
 *
 * The caller holds the store lock, if it changes anything.
 */
#ifndef SKV_KEYRING_INVENTORY_H
#define SKV_KEYRING_INVENTORY_H

#include "keyring/work.h"

/* The entries of a database whose shares the keyring has recorded, and not their end. */
extern List *skv_keyring_recall(SkvKeyring *keyring, Oid database);

/* Lists key files and recorded shares in work->entries; false if the key directory is unfit. */
extern bool skv_work_list(SkvKeyWork *work);

/* Adds the shares that stores list, and that nothing here knew of. */
extern void skv_work_add_strays(SkvKeyWork *work);

/* Adds, and records, what other servers have stored after the last record that reached us. */
extern void skv_work_search(SkvKeyWork *work);

/* Whether an entry's key is that of a generation of this keyring, by its public check value. */
extern bool skv_work_entry_fits(SkvKeyWork *work, const SkvEntry *entry);

/* The keyring's newest record of an entry of this database, or NULL. */
extern const SkvFact *skv_work_record_of(const SkvKeyWork *work, uint64 id);

/* Records what has become of an entry's shares outside the key directory, except on a standby. */
extern void skv_work_record(SkvKeyWork *work, const SkvEntry *entry, SkvSharesState state);

/* Records the shares of each listed entry that this server wrote, as it could not while a standby.
 */
extern void skv_work_record_own(SkvKeyWork *work);

/* Whether the keyring says that an entry's shares were stored from this very key directory. */
extern bool skv_work_recorded_as_ours(const SkvKeyWork *work, const SkvEntry *entry);

/* What the listed entries still open. */
typedef struct SkvReach
{
	uint64 store;  /* the oldest generation that this database's own do, or 0 */
	uint64 oldest; /* the oldest that any may */
	char *keeper;  /* NULL, or words that name another that may open an erased generation */
} SkvReach;

extern SkvReach skv_work_reach(SkvKeyWork *work);

#endif
