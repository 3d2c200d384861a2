/*
 * leaf.h
 *		One leaf of an entry's formula, ready to be asked.
 */
#ifndef SKV_KEYSTORE_LEAF_H
#define SKV_KEYSTORE_LEAF_H

#include "keystore/directory.h"
#include "keystore/store.h"

typedef struct SkvLeaf
{
	const char *name;
	const SkvStore *store; /* NULL if this version does not know it */
	SkvShelf shelf;
	uint8 *state;
	uint8 *fingerprint;
} SkvLeaf;

/* The stores that have failed during one operation, which is not made to wait for them again. */
typedef struct SkvOutages
{
	List *stores;
	List *failures;
} SkvOutages;

/* The name of one of an entry's shares. */
extern char *skv_entry_share_name(const SkvEntry *entry, int leaf);

/* The leaf of this number.  It points into the entry. */
extern SkvLeaf skv_leaf_open(const SkvEntry *entry, int number);

/* Whether the entry's file holds its share. */
extern bool skv_leaf_is_local(const SkvLeaf *leaf);

/* Whether its store is worth asking; if not, its failure is set. */
extern bool skv_leaf_is_up(SkvLeaf *leaf, const SkvOutages *outages);

/* Notes that its store has failed. */
extern void skv_leaf_note_outage(const SkvLeaf *leaf, SkvOutages *outages);

/* Sentences, which may be NULL, with one more on its failure. */
extern char *skv_leaf_add_failure(const char *so_far, const SkvLeaf *leaf);

/* What the entry's file keeps of a share, to know it again. */
extern void skv_leaf_fingerprint(const SkvLeaf *leaf, const SkvKey *share, SkvKey *fingerprint);

/* Asks for its share, and checks that unless the entry was recalled without its fingerprints. */
extern bool skv_leaf_get(SkvLeaf *leaf, SkvKey *share);

/* The leaves whose shares are in a state, and those whose shares are outside the entry's file. */
extern SkvLeaves skv_leaves_in_state(const SkvEntry *entry, SkvShareState state);
extern SkvLeaves skv_leaves_outside(const SkvEntry *entry);

#endif
