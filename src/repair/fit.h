/*
 * fit.h
 *		Whether a copy of a sealed page is authentic, and is the one that its slot describes.
 */
#ifndef SKV_REPAIR_FIT_H
#define SKV_REPAIR_FIT_H

#include "cascade/format.h"
#include "repair/copy.h"

/* A page of keys that has been found authentic.  Its key is wiped with the memory context. */
typedef struct SkvOpenKeys
{
	const SkvKeyPage *page;
	const SkvKey *key;
	SkvFile file;
	BlockNumber nblocks;
} SkvOpenKeys;

/* Each returns NULL, having set `opened` for a page of keys, or else what is wrong. */
extern const char *skv_fit_metapage(Relation rel, const SkvPageCopy *copy, SkvOpenKeys *opened);
extern const char *skv_fit_child(const SkvOpenKeys *parent, BlockNumber block,
								 const SkvPageCopy *copy, SkvOpenKeys *opened);

/* The header of a copy, even of one whose checksum is wrong, if it is that of this block. */
extern const SkvPageHeader *skv_sound_header(const SkvFile *file, BlockNumber block,
											 const SkvPageCopy *copy);

#endif
