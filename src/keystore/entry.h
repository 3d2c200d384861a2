/*
 * entry.h
 *		Writes, reads and destroys one key across the stores of a formula.
 *
 * A function that returns char * gives NULL, or sentences on what failed.  The
 * caller keeps others from changing the same entry meanwhile.
 */
#ifndef SKV_KEYSTORE_ENTRY_H
#define SKV_KEYSTORE_ENTRY_H

#include "keystore/directory.h"

/* The stores that have failed during one operation, which is not made to wait for them again. */
typedef struct SkvOutages
{
	List *stores;
	List *failures;
} SkvOutages;

/* An entry, as yet only in memory, from a header that lacks only its id, paths and sums. */
extern SkvEntry *skv_entry_new(const SkvEntryHeader *header, SkvEntryState state);

/* Stores the key, and reads it back.  Some stores may have failed while enough have not. */
extern char *skv_entry_write(SkvEntry *entry, const SkvKey *key, SkvOutages *outages);

/* Rebuilds the key.  `passphrase.data` may be NULL; `needs_passphrase` says if that was the lack.
 */
extern char *skv_entry_read(SkvEntry *entry, SkvBytes passphrase, SkvOutages *outages, SkvKey *key,
							bool *needs_passphrase);

/* Destroys each share that can be reached, and the file once none is left. */
extern char *skv_entry_destroy(SkvEntry *entry, SkvOutages *outages);

/* Writes the entry's status to its file. */
extern char *skv_entry_save_status(SkvEntry *entry);

/* Makes an entry whose file was lost from what the keyring recorded, for reading or destroying. */
extern SkvEntry *skv_entry_recall(const SkvEntryHeader *header);

/* Gives such an entry a file again, once its key is known. */
extern char *skv_entry_create_file(SkvEntry *entry, const SkvKey *key);

/* Whether the shares known to be stored give the key. */
extern bool skv_entry_is_sufficient(const SkvEntry *entry);

/* Whether every store has its share. */
extern bool skv_entry_is_whole(const SkvEntry *entry);

/* Whether the shares that may still exist could give the key. */
extern bool skv_entry_may_open(const SkvEntry *entry);

/* Whether the entry's file holds all of its shares. */
extern bool skv_entry_is_local(const SkvEntry *entry);

/* Whether a store that missed its share answers again. */
extern bool skv_entry_can_catch_up(SkvEntry *entry, SkvOutages *outages);

#endif
