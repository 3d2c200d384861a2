/*
 * sort.h
 *		Sorting entries in bounded memory.  What spills is sealed under a key that is never stored.
 */
#ifndef SKV_TREE_SORT_H
#define SKV_TREE_SORT_H

#include "tree/tree.h"

typedef struct SkvSort SkvSort;

/* Sorts an array into the tree's order, in place. */
extern void skv_sort_entries(const SkvTree *tree, SkvEntry *entries, int count);

/* Starts a sort into the tree's order, in a child of the current memory context. */
extern SkvSort *skv_sort_begin(const SkvTree *tree, int memory_kb);

/* Adds a copy of an entry of at most SKV_MAX_ENTRY_SIZE bytes. */
extern void skv_sort_add(SkvSort *sort, const SkvEntry *entry);

/*
 * Ends the input, and returns the next batch of about a megabyte, in order; 0
 * at the end.  The batch is valid until the next call.
 */
extern int skv_sort_next(SkvSort *sort, const SkvEntry **entries);

extern void skv_sort_end(SkvSort *sort);

#endif
