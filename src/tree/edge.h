/*
 * edge.h
 *		What all sessions know of a tree's last leaf, where rising keys arrive.
 *
 * Each function that takes a leaf needs it locked exclusively.  One that says
 * false may simply not know.
 */
#ifndef SKV_TREE_EDGE_H
#define SKV_TREE_EDGE_H

#include "tree/spine.h"

/* Registers the shared memory. */
extern void skv_edges_init(void);

/* Maps the shared memory, or empties it.  Only while no other process uses it. */
extern void skv_edges_reset(void);

/* Wipes what is known of the trees of this database. */
extern void skv_edges_forget(void);

/* Locks the last leaf, with no descent, if a key belongs there. */
extern bool skv_edge_lock(SkvTree *tree, const SkvField *key, SkvStep *leaf);

/* Whether a key differs, in its first field, from all in a leaf and from the leaf's bounds. */
extern bool skv_edge_is_new(SkvTree *tree, const SkvNode *leaf, const SkvField *key);

/* Whether a leaf is the last, and a key comes after all in it. */
extern bool skv_edge_is_past(SkvTree *tree, const SkvNode *leaf, const SkvField *key);

/* Must be told of each append to a leaf, before its image takes that in; and may be, if it is last.
 */
extern void skv_edge_note_append(SkvTree *tree, const SkvStep *leaf, bool is_last,
								 const SkvEntry *entries, int count);

/* Must be told before a leaf that keeps its key gets a successor. */
extern void skv_edge_leave(SkvTree *tree);

#endif
