/*
 * append.h
 *		Putting entries on a leaf as single packs, which leaves the rest of it as it is.
 */
#ifndef SKV_TREE_APPEND_H
#define SKV_TREE_APPEND_H

#include "tree/spine.h"

/* The marks of a locked leaf after a writer has marked it for the next purge. */
extern SkvPageMarks skv_marks_for_purge(SkvTree *tree, SkvPage page);

/* Its marks after a put, but for SKV_MARK_UNMERGED. */
extern SkvPageMarks skv_marks_after_put(SkvTree *tree, SkvPage page);

/* Appends entries to a locked leaf, which may be known to be the last; false if it has no room. */
extern bool skv_try_append(SkvTree *tree, const SkvStep *leaf, bool is_last,
						   const SkvEntry *entries, int count);

/*
 * Appends an entry to the last leaf, with no descent; false unless it is known to
 * belong there and, if it must be `unrivalled`, to be the only one with its first field.
 */
extern bool skv_put_at_edge(SkvTree *tree, const SkvEntry *entry, int flags, bool unrivalled);

/* Appends an entry to the leaf of an image, with no descent; false unless it is known to belong
 * there. */
extern bool skv_put_within(SkvTree *tree, const SkvEntry *entry, int flags, SkvNode *image);

#endif
