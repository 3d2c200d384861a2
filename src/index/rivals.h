/*
 * rivals.h
 *		Keeping short the search for a unique key that is deleted and inserted again and again.
 */
#ifndef SKV_INDEX_RIVALS_H
#define SKV_INDEX_RIVALS_H

#include "index/entries.h"

/* Told how many dead entries a unique check of this key has passed, may remove them.  No page may
 * be locked. */
extern void skv_thin_out_rivals(SkvIndex *index, Relation table, const SkvField *key, int dead);

#endif
