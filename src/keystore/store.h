/*
 * store.h
 *		What every kind of key store does: keep one share under a name, give it back, destroy it.
 *
 * A name is written once and never changed; a new key gets new names.  A store
 * that fails raises no error but says why, so that a formula can do without it.
 */
#ifndef SKV_KEYSTORE_STORE_H
#define SKV_KEYSTORE_STORE_H

#include "nodes/pg_list.h"

#include "crypto/bytes.h"
#include "keystore/entry_format.h"

/* One share's place in one store. */
typedef struct SkvShelf
{
	const char *argument; /* what follows the colon in the store's name, or "" */
	const char *name;	  /* of the share: hexadecimal digits and hyphens */
	uint64 generation;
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

/* A share that a store says it has. */
typedef struct SkvListedShare
{
	const char *name;
	uint64 generation; /* 0 if unknown */
} SkvListedShare;

typedef struct SkvStore
{
	/* Raises an error unless the argument is fit for use.  Optional. */
	void (*check)(const char *argument);

	/* NULL, or a phrase if this server cannot use the store at all.  Optional. */
	const char *(*lacks)(void);

	/* Fills the note, before anything is written.  Optional. */
	void (*prepare)(SkvShelf *shelf, const SkvKey *share);

	bool (*get)(SkvShelf *shelf, SkvKey *share);

	/* Both are NULL if the note is all that the store keeps.  What they do is durable. */
	bool (*put)(SkvShelf *shelf, const SkvKey *share);
	SkvAnswer (*remove)(SkvShelf *shelf);

	/* The shares whose names begin with the shelf's; all, unless it sets `failure`.  Optional. */
	List *(*list)(SkvShelf *shelf);
} SkvStore;

extern const SkvStore skv_file_store;
extern const SkvStore skv_directory_store;
extern const SkvStore skv_passphrase_store;
extern const SkvStore skv_tpm_store;
extern const SkvStore skv_pkcs11_store;
extern const SkvStore skv_command_store;

/* The store that a leaf of a formula names, and its argument; NULL if there is none. */
extern const SkvStore *skv_store_find(const char *leaf, const char **argument);

/* Expands a user's formula by securekv.key_stores, checks each store, and returns it as text. */
extern char *skv_store_resolve(const char *formula);

/* The same for securekv.default_key_store, but returns NULL or sentences in place of an error. */
extern char *skv_store_resolve_default(const char **formula);

/* Whether a formula, as skv_store_resolve() returns it, names the passphrase store. */
extern bool skv_store_wants_passphrase(const char *formula);

/* The leaves of a formula that name stores of one kind. */
extern SkvLeaves skv_store_leaves(const SkvFormula *formula, const SkvStore *store);

/* Whether a formula can give its key with no help from the key directory. */
extern bool skv_store_outlasts_directory(const SkvFormula *formula);

/* Whether it can still give it after the loss of any one store, or of the key directory. */
extern bool skv_store_is_redundant(const SkvFormula *formula);

/* Whether files on the data directory's file system are enough to give it. */
extern bool skv_store_is_beside_data(const SkvFormula *formula);

#endif
