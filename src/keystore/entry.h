/*
 * entry.h
 *		Writes, reads and destroys one key across the stores of a formula.
 *
 * A function that returns char * gives NULL, or sentences on what failed.  The
 * caller keeps others from changing the same entry meanwhile.
 */
#ifndef SKV_KEYSTORE_ENTRY_H
#define SKV_KEYSTORE_ENTRY_H

#include "datatype/timestamp.h"

#include "keystore/leaf.h"

/* An entry, as yet only in memory, from a header that lacks only its paths and sums. */
extern SkvEntry *skv_entry_new(const SkvEntryHeader *header, SkvEntryState state);

/* Stores the key, and reads it back.  Some stores may have failed while enough have not. */
extern char *skv_entry_write(SkvEntry *entry, const SkvKey *key, SkvOutages *outages);

/* Rebuilds the key.  `passphrase.data` may be NULL; `needs_passphrase` says if that was the lack.
 */
extern char *skv_entry_read(SkvEntry *entry, SkvBytes passphrase, SkvOutages *outages, SkvKey *key,
							bool *needs_passphrase);

/* Asks every store for its share.  `enough` says whether those that gave it still make the key. */
extern char *skv_entry_check(SkvEntry *entry, SkvOutages *outages, bool *enough);

/* Destroys each share that this server may destroy unasked (K4), and can reach. */
extern char *skv_entry_retire(SkvEntry *entry, SkvOutages *outages);

/* Destroys each share, whoever wrote it.  If `forget`, one that cannot be reached counts as gone.
 */
extern char *skv_entry_retire_by_name(SkvEntry *entry, bool forget, SkvOutages *outages);

/* Whether no share may be left outside the entry's file. */
extern bool skv_entry_is_spent(const SkvEntry *entry);

/* Takes it that they are gone, as their writer has said. */
extern void skv_entry_note_spent(SkvEntry *entry);

/* Destroys the file of such an entry. */
extern char *skv_entry_remove(SkvEntry *entry);

/* Retires an entry, and removes it if it is then spent. */
extern char *skv_entry_destroy(SkvEntry *entry, SkvOutages *outages);

/* Writes a part of `entry->file` to the file. */
extern char *skv_entry_overwrite(const SkvEntry *entry, const void *part, size_t len);

/* Writes the entry's status to its file. */
extern char *skv_entry_save_status(SkvEntry *entry);

/* Logs a key event that concerns an entry. */
extern void skv_entry_event(const SkvEntry *entry, const char *what);

/* Marks a tentative entry as in use. */
extern char *skv_entry_confirm(SkvEntry *entry);

/* Makes an entry that has no file here from what the keyring recorded. */
extern SkvEntry *skv_entry_recall(const SkvEntryHeader *header);

/* Makes one from the name of a share and that of its store; NULL if that is no share's name. */
extern SkvEntry *skv_entry_of_share(const char *share, const char *store);

/* The stores that have been asked for their shares, and those that did not name them all. */
typedef struct SkvListings
{
	List *asked;
	SkvOutages failed;
} SkvListings;

/* Adds one for each unknown share of the same database in those of its stores that list theirs. */
extern List *skv_entry_find_strays(const SkvEntry *entry, List *entries, SkvListings *listings);

/* NULL, or words that name a store that has taken a share of the entry, and failed to list. */
extern char *skv_entry_unlisted_store(const SkvEntry *entry, const SkvListings *listings);

/* The entry of this name, or NULL. */
extern SkvEntry *skv_entry_find(const List *entries, const char *name);

/* Whether the entry is sound, and all of it is this server's to destroy (K4). */
extern bool skv_entry_is_ours(const SkvEntry *entry);

/* Whether it may be read unasked: it is ours, or reading it relies on no other server. */
extern bool skv_entry_is_offered(const SkvEntry *entry);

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

/* The announced end of a dropped entry's key; 0 if there is none. */
extern TimestampTz skv_entry_death(const SkvEntry *entry);

#endif
