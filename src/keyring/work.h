/*
 * work.h
 *		The state of one operation on a keyring and its store, and the locks that it takes.
 */
#ifndef SKV_KEYRING_WORK_H
#define SKV_KEYRING_WORK_H

#include "storage/lock.h"

#include "compat.h"
#include "keyring/ratchet.h"
#include "keyring/shared.h"
#include "keystore/entry.h"

/* An error that has not been raised. */
typedef struct SkvKeyProblem
{
	int sqlstate;
	const char *message;
	const char *detail;
	const char *hint;
} SkvKeyProblem;

typedef struct SkvKeyWork
{
	MemoryContext memory; /* current while the work lasts; its secrets are wiped at the end */
	MemoryContext outer;
	SkvKeyring *keyring; /* NULL if the extension is absent */
	SkvSlot *slot;		 /* NULL if there is no key, or no free slot */
	SkvHeldKeys *held;
	bool has_store_lock;
	List *entries; /* the keyring's, of every database; once listed */
	SkvOutages outages;
	SkvListings listings; /* of the last search for strays */
	SkvKeyProblem problem;
	bool held_up; /* what could not be done may be possible in a moment */
} SkvKeyWork;

typedef enum SkvKeyLock
{
	SKV_LOCK_CHANGE = 0x534b, /* one rekey or change of keys at a time, in a database */
	SKV_LOCK_GENERATION,	  /* shared by those who may still wrap a root under it */
	SKV_LOCK_STORE,			  /* the entries of a keyring, its clones' too, and its table's end */
	SKV_LOCK_IMAGES			  /* shared by those who seal row images under a generation */
} SkvKeyLock;

/* The tag of one of these heavyweight locks. */
extern LOCKTAG skv_key_lock_tag(SkvKeyLock kind, uint64 number);

/* Takes and releases the store lock of a keyring. */
extern void skv_store_lock(const uint8 *keyring_id);
extern void skv_store_unlock(const uint8 *keyring_id);

/* Reads the keyring, as far back as its newest complete generation. */
extern void skv_work_begin(SkvKeyWork *work);

/* Takes the store lock, reads the keyring again, and copies the loaded keys, if any. */
extern void skv_work_lock(SkvKeyWork *work);

/* Hands the held keys to every session. */
extern void skv_work_publish(SkvKeyWork *work);

/* Releases all.  Returns a copy of `words`, which may be NULL, that outlives the work. */
extern char *skv_work_end(SkvKeyWork *work, const char *words);

/* Records a problem, and returns false. */
extern bool skv_work_fail(SkvKeyWork *work, SkvKeyProblem problem);

/* Raises the recorded problem. */
extern void skv_work_raise(const SkvKeyWork *work) pg_attribute_noreturn();

/* The recorded problem as one phrase. */
extern char *skv_work_problem_words(const SkvKeyWork *work);

#endif
