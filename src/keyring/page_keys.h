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

/* Copies a key; false if it is not there, or if it was not derived from `source`, if that is given.
 */
extern bool skv_page_key_find(SkvPageKeyName name, const SkvKey *source, SkvKey *out);

/* Keeps a copy of both, unless the database's keys have changed since the ticket was taken. */
extern void skv_page_key_keep(SkvPageKeyName name, const SkvKey *source, const SkvKey *key,
							  SkvTicket ticket);

/* Overwrites whatever key is kept for that page, under any key id. */
extern void skv_page_key_drop(SkvPageKeyName name);

/* Overwrites all that are kept for a database. */
extern void skv_page_keys_wipe(Oid database);

#endif
