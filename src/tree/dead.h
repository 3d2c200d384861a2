/*
 * dead.h
 *		What a backend knows of entries whose rows no snapshot can see, until a purge takes them.
 */
#ifndef SKV_TREE_DEAD_H
#define SKV_TREE_DEAD_H

#include "tree/search.h"

/* What is dead in a leaf. */
typedef struct SkvDeadPacks
{
	uint64 full; /* bit n is set if all of full pack n is */
	bool all;	 /* and so is every other entry */
} SkvDeadPacks;

/* Counts the times that all notes were given up. */
extern uint32 skv_dead_era;

/* Gives them up, since a repair may have brought version tuples back. */
extern void skv_forget_dead(void);

/* Notes that an entry is dead.  The note lasts while this backend has the pack. */
extern void skv_note_dead(SkvRef entry);

/* Whether that has been noted. */
static inline bool
skv_known_dead(SkvRef entry)
{
	return entry.pack->hints != NULL && entry.pack->hints[entry.row] &&
		   entry.pack->hints_era == skv_dead_era;
}

/* Sums up the notes on a leaf's open packs, so that they outlast its image. */
extern void skv_remember_dead(const SkvNode *leaf);

/* What has been summed up for a leaf, and still holds. */
extern SkvDeadPacks skv_recall_dead(const SkvNode *leaf);

static inline bool
skv_pack_is_dead(SkvDeadPacks dead, int number)
{
	return number < 64 && (dead.full >> number & 1) != 0;
}

#endif
