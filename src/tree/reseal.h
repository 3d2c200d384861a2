/*
 * reseal.h
 *		Replacing every key of a file.
 */
#ifndef SKV_TREE_RESEAL_H
#define SKV_TREE_RESEAL_H

#include "cascade/file.h"

/*
 * Gives every page a new key that no old key reveals, under a root wrapped by
 * `generation`, and returns their number.  That root still reaches the old keys
 * in old images, so erasure takes skv_file_rekey() under a later generation.
 */
extern int64 skv_trees_replace_keys(SkvFile *file, const SkvGeneration *generation);

/* Does that before the first write to a copy whose original lives on with the same keys. */
extern void skv_trees_adopt(SkvFile *file);

#endif
