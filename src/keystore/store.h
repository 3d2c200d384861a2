/*
 * store.h
 *		What every kind of key store does: keep one share under a name, give it back, destroy it.
 *
 * A name is written once and never changed; a new key gets new names.  A store
 * that fails raises no error but says why, so that a formula can do without it.
 */
#ifndef SKV_KEYSTORE_STORE_H
#define SKV_KEYSTORE_STORE_H

#include "crypto/bytes.h"
#include "keystore/entry_format.h"

/* One share's place in one store. */
typedef struct SkvShelf
{
	const char *argument;	 /* what follows the colon in the store's name, or "" */
	const char *name;		 /* of the share: hexadecimal digits and hyphens */
	uint8 *note;			 /* SKV_NOTE_SIZE bytes that the entry's file keeps for the store */
	const SkvLatch *latch;	 /* the public half of the entry's passphrase */
	const SkvKey *latch_key; /* its private half, or NULL if no passphrase was given */
	const char *failure;	 /* set by a call that fails: a phrase that holds no secret */
} SkvShelf;

typedef enum SkvAnswer
{
	SKV_ANSWER_DONE,
	SKV_ANSWER_FAILED,
	SKV_ANSWER_ABSENT /* the store answered, and has no such share */
} SkvAnswer;

typedef struct SkvStore
{
	/* Raises an error unless the argument is fit for use.  Optional. */
	void (*check)(const char *argument);

	/* Fills the note, before anything is written.  Optional. */
	void (*prepare)(SkvShelf *shelf, const SkvKey *share);

	bool (*get)(SkvShelf *shelf, SkvKey *share);

	/* Both are NULL if the note is all that the store keeps.  What they do is durable. */
	bool (*put)(SkvShelf *shelf, const SkvKey *share);
	SkvAnswer (*remove)(SkvShelf *shelf);
} SkvStore;

extern const SkvStore skv_file_store;
extern const SkvStore skv_directory_store;
extern const SkvStore skv_passphrase_store;
extern const SkvStore skv_tpm_store;
extern const SkvStore skv_command_store;

/* The store that a leaf of a formula names, and its argument; NULL if there is none. */
extern const SkvStore *skv_store_find(const char *leaf, const char **argument);

/* Expands a user's formula by securekv.key_stores, checks each store, and returns it as text. */
extern char *skv_store_resolve(const char *formula);

/* Whether a formula, as skv_store_resolve() returns it, names the passphrase store. */
extern bool skv_store_wants_passphrase(const char *formula);

#endif
