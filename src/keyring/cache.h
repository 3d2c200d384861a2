/*
 * cache.h
 *		What the rest of the keyring needs of this session's copy of the wrapping keys.
 */
#ifndef SKV_KEYRING_CACHE_H
#define SKV_KEYRING_CACHE_H

#include "keyring/keyring.h"

/* Hears that a relation, or every one if InvalidOid, has changed. */
extern void skv_keyring_invalidate(Oid relid);

/*
 * The newest generation, after skv_keyring_load().  False if the database has
 * none of its own yet: it has no key, or is a clone that has not been written to.
 */
extern bool skv_keyring_cached_generation(SkvGeneration *generation);

/* Makes every session of this database, idle ones too, notice that its slot was locked. */
extern void skv_keyring_recall_keys(Oid keyring_table);

#endif
