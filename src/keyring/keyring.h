/*
 * keyring.h
 *		The database's generations, and the deletable key that opens them.
 */
#ifndef SKV_KEYRING_KEYRING_H
#define SKV_KEYRING_KEYRING_H

#include "datatype/timestamp.h"

#include "crypto/bytes.h"
#include "keyring/opened.h"

#define SKV_KEYRING_ID_SIZE 16

/* Names one generation of one keyring.  Stored beside each wrapped root. */
typedef struct SkvGeneration
{
	uint8 keyring_id[SKV_KEYRING_ID_SIZE];
	uint64 number;
} SkvGeneration;

/* Defines the settings and asks for shared memory. */
extern void skv_keyring_init(void);

/* Makes sure that the key is in memory, or says why it cannot be.  Cheap once it is. */
extern void skv_keyring_load(void);

/* The same without the error, for those who can do without: false if locked, missing or wrong. */
extern bool skv_keyring_try_load(void);

/* The ticket for what is read from a page that was locked after the last skv_keyring_load(). */
extern SkvTicket skv_keyring_ticket(void);

/*
 * The key that wraps the roots of a generation.  Calls no store, so it may run
 * under a buffer lock, after skv_keyring_load().
 */
extern void skv_keyring_wrapping_key(const SkvGeneration *generation, SkvKey *key);

/*
 * The generation for the root of a new file.  The store cannot pass it until
 * this transaction has ended, even if it is prepared and the server restarts.
 */
extern SkvGeneration skv_keyring_hold_generation(void);

/* The database's one lasting secret, which rekeys and rotations keep.  The caller wipes it. */
extern void skv_keyring_lasting_secret(SkvKey *secret);

/*
 * Registers a function that wipes a cache of keys or opened packs when the
 * database is locked.  It runs wherever invalidation messages are accepted, so
 * it must raise no error, and must spare what a scan is still using.
 */
extern void skv_keyring_on_lock(void (*forget)(void));

/* The steps of a rekey, in order.  None is undone if the transaction fails. */

/* Takes the lock that admits one rekey or change of keys at a time; false if it is taken. */
extern bool skv_keyring_try_begin_change(void);

/* Adds a generation, which new files use from now on. */
extern SkvGeneration skv_keyring_next_generation(void);

/* The same, but with a key that no earlier one gives, which is first put in the store. */
extern SkvGeneration skv_keyring_fresh_generation(void);

/* The newest generation.  Nothing holds it, so this is for the holder of the change lock. */
extern SkvGeneration skv_keyring_current_generation(void);

/* NULL, or words that name a transaction that holds a generation before this one. */
extern char *skv_keyring_older_holder(const SkvGeneration *generation);

/* Records that no live file needs a generation before this one, so stores may advance to it. */
extern void skv_keyring_complete(const SkvGeneration *generation);

/*
 * Advances this server's store as far as is complete, safe (flushed, archived,
 * on synchronous standbys) and outside the backup window, waiting until the
 * deadline at most.  Returns NULL once it is at the newest complete
 * generation, or words that say what holds it back.  Works on a standby.
 */
extern char *skv_keyring_advance_store(TimestampTz deadline);

/* Releases the lock of skv_keyring_try_begin_change(), as the end of the transaction would. */
extern void skv_keyring_end_change(void);

#endif
