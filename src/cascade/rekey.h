/*
 * rekey.h
 *		Replacing the keys that wrapped retired keys, from the bottom of a cascade to its root.
 */
#ifndef SKV_CASCADE_REKEY_H
#define SKV_CASCADE_REKEY_H

#include "cascade/file.h"

#define SKV_CASCADE_LEVELS 6

/* One level of a cascade: 1 holds the keys of data pages, and the metapage is the highest. */
typedef struct SkvCascadeLevel
{
	int64 nodes;
	int64 keys;
	int64 stale_nodes; /* they await a rekey */
} SkvCascadeLevel;

/* What a file's metapage says is left to do. */
typedef struct SkvFileState
{
	uint64 generation; /* of its root; 0 if the file is empty */
	bool stale;		   /* a key was retired since the last rekey */
	bool unpurged;	   /* a leaf may hold a dead entry */
	bool unmerged;	   /* a leaf holds single or uncompressed packs */
	bool forked;	   /* another history may have used its keys: replace them all */
} SkvFileState;

/* Reads the metapage alone.  Needs no key. */
extern SkvFileState skv_file_state(SkvFile *file);

/*
 * Re-keys each stale path, wraps the root under `generation`, and returns the
 * number of keys replaced.  The caller flushes WAL; a file that is not logged
 * is synced here.
 */
extern int64 skv_file_rekey(SkvFile *file, const SkvGeneration *generation);

/*
 * Replaces the root, wrapping it under `generation`, and then the key of every
 * key page, from the top down, so that no old key reveals a new one.  The first
 * half of skv_trees_replace_keys().  Returns the number of keys replaced.
 */
extern int64 skv_file_replace_cascade(SkvFile *file, const SkvGeneration *generation);

/* Records that every key is now this file's alone, so that it is no longer `forked`. */
extern void skv_file_claim(SkvFile *file);

/* Makes a logged file `forked`, so that the next rekey trusts none of its marks. */
extern void skv_file_fork(SkvFile *file);

/* Fills levels[0 .. n-1], lowest first, and returns n.  Needs no key. */
extern int skv_file_describe(SkvFile *file, SkvCascadeLevel levels[SKV_CASCADE_LEVELS]);

#endif
