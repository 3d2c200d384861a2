/*
 * page_keys.h
 *		The keys that seal the items of pages, kept in shared memory for all sessions of a database.
 *
 * Any of them may be lost at any time.  These may be called under buffer locks.
 */
#ifndef SKV_KEYRING_PAGE_KEYS_H
#define SKV_KEYRING_PAGE_KEYS_H

#include "storage/block.h"

#include "keyring/opened.h"

/* A page under one key.  `file` is the start of the file's random id. */
typedef struct SkvPageKeyName
{
	uint64 file;
	uint64 key_id;
	BlockNumber block;
} SkvPageKeyName;

/* Maps the memory, or empties it, in the postmaster. */
extern void skv_page_keys_reset(void);

/* Copies a key, and the hash of the slot that it came from; false if it is not there. */
extern bool skv_page_key_find(SkvPageKeyName name, SkvKey *out, uint64 *slot_hash);

/* Keeps a copy, unless the database's keys have changed since the ticket was taken. */
extern void skv_page_key_keep(SkvPageKeyName name, const SkvKey *key, uint64 slot_hash,
							  SkvTicket ticket);

/* Overwrites whatever key is kept for that page, under any key id. */
extern void skv_page_key_drop(SkvPageKeyName name);

/* Overwrites all that are kept for a database. */
extern void skv_page_keys_wipe(Oid database);

#endif
