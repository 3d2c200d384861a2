/*
 * fetch.h
 *		Brings the key from its store into shared memory, or says exactly why not (K2).
 *
 * Each function returns false with the work's problem set.
 */
#ifndef SKV_KEYRING_FETCH_H
#define SKV_KEYRING_FETCH_H

#include "keyring/inventory.h"

typedef struct SkvFetch
{
	SkvBytes passphrase; /* its data is NULL if none was given */
	bool borrow; /* also search for, and read, other servers' shares outside the key directory */
	bool claim;	 /* even those of a server that uses this very key directory */
} SkvFetch;

/* Whether there is a keyring with a key, and a slot for it. */
extern bool skv_work_has_keyring(SkvKeyWork *work);

/* Reads the store into work->held.  The caller holds the store lock. */
extern bool skv_work_fetch(SkvKeyWork *work, SkvFetch fetch);

/* Takes the store lock, and makes work->held the loaded keys, loading them if need be. */
extern bool skv_work_load(SkvKeyWork *work);

/* Publishes keys that were just fetched, and gives a clone or a copy an entry of its own. */
extern void skv_work_install(SkvKeyWork *work);

#endif
