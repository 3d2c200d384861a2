/*
 * probe.h
 *		Finding the one wanted entry among the few between two places, with no cursor.
 */
#ifndef SKV_TREE_PROBE_H
#define SKV_TREE_PROBE_H

#include "tree/cursor.h"

typedef enum SkvProbed
{
	SKV_PROBE_FOUND,
	SKV_PROBE_NONE,
	SKV_PROBE_UNSURE /* the entries are many, or in several leaves: use a cursor */
} SkvProbed;

/* Says whether an entry is the wanted one.  No page is locked; pin the leaf to keep the entry. */
typedef bool (*SkvWanted)(void *arg, const SkvLeafFacts *leaf, SkvRef entry);

/* Offers entries, the likeliest first, and some twice.  It takes
 * no predicate lock. */
extern SkvProbed skv_tree_probe(const SkvSpot *low, const SkvSpot *high, SkvWanted wanted,
								void *arg);

#endif
