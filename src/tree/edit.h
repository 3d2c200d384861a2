/*
 * edit.h
 *		Making edits to whichever leaves they belong in.
 */
#ifndef SKV_TREE_EDIT_H
#define SKV_TREE_EDIT_H

#include "tree/fold.h"
#include "tree/spine.h"

typedef struct SkvEditor SkvEditor;

/*
 * Says, under the lock of the spine's leaf, whether to make edit `number`.  It
 * is asked again each time that the lock has been let go.
 */
typedef bool (*SkvAccept)(SkvEditor *editor, SkvSpine *spine, int number);

struct SkvEditor
{
	SkvTree *tree;
	SkvEditKind kind;
	int flags; /* those of skv_tree_put() */
	const SkvEntry *entries;
	int count;
	SkvAccept accept; /* or NULL for all */
	void *arg;
	bool *made;	  /* NULL, or set for each edit that was made */
	int run;	  /* the most edits that one change is expected to hold; 0 until one could not */
	SkvRef found; /* for `accept` to use; it has no pack each time that the leaf is locked anew */

	/* For SKV_EDIT_SIFT, which edits only the leaf that this leads to. */
	SkvPath *path;
	bool emptied; /* set if a leaf lost its last entry */
};

/* Makes the edits, a leaf at a time, and returns how many. */
extern int skv_edit(SkvEditor *editor);

/* Readies the file for a write: loads its key, and adopts it if it is a copy. */
extern void skv_tree_prepare_write(SkvTree *tree);

#endif
