/*
 * edge.h
 *		What all sessions know of a tree's last leaf, where rising keys arrive.
 *
 * Each function that takes a leaf needs it locked exclusively.  One that says
 * false may simply not know.
 */
#ifndef SKV_TREE_EDGE_H
#define SKV_TREE_EDGE_H

#include "tree/tail.h"

/* Maps the shared memory, or empties it.  Only while no other process uses it. */
extern void skv_edges_reset(void);

/* Wipes what is known of the trees of this database. */
extern void skv_edges_forget(void);

/* Locks the last leaf, with no descent, if a key belongs there. */
extern bool skv_edge_lock(SkvTree *tree, const SkvField *key, SkvTail *leaf);

/* Whether a key differs, in its first field, from all in a leaf and from the leaf's bounds. */
extern bool skv_edge_is_new(SkvTree *tree, SkvPage leaf, const SkvField *key);

/* Whether a leaf is the last, and a key comes after all in it. */
extern bool skv_edge_is_past(SkvTree *tree, SkvPage leaf, const SkvField *key);

/* Tells of the last leaf, and of the greatest key in it. */
extern void skv_edge_start(SkvTree *tree, const SkvTail *leaf, const SkvField *greatest);

/* The same from the last leaf's image, unless it is known or that would take long. */
extern void skv_edge_learn(SkvTree *tree, const SkvStep *leaf);

/* Must be told of each append to a leaf, with the tail that it had before. */
extern void skv_edge_note_append(SkvTree *tree, const SkvTail *leaf, const SkvEntry *entries,
								 int count);

/* Must be told before the last leaf gets a successor and keeps its key; and may be before a fold.
 */
extern void skv_edge_leave(SkvTree *tree, SkvPage leaf);

/* Tells what that has led to: the last leaf, its least key, and the one key that was put. */
extern bool skv_edge_resume(SkvTree *tree, uint64 old_key_id, const SkvTail *leaf,
							const SkvField *least, const SkvField *added);

#endif
