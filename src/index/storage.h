/*
 * storage.h
 *		An index's file: making it, noticing its loss, and what it records of its order.
 */
#ifndef SKV_INDEX_STORAGE_H
#define SKV_INDEX_STORAGE_H

#include "index/entries.h"

/* Gives the file its metapage and its empty tree, unless it has them. */
extern void skv_index_create_file(SkvIndex *index);

/* Whether a built index has a tree.  An empty file is an error, unless a crash may empty it. */
extern bool skv_index_file_exists(SkvFile *file);
extern bool skv_index_has_tree(SkvIndex *index);

/* Whether the collations have the versions that they had when the file was made. */
extern bool skv_index_collations_unchanged(SkvIndex *index);

#endif
