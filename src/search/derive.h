/*
 * derive.h
 *		The keys of a row, and its entries.
 */
#ifndef SKV_SEARCH_DERIVE_H
#define SKV_SEARCH_DERIVE_H

#include "search/keys.h"

/* Distinct keys in the tree's order.  The anchor's is not among them. */
typedef struct SkvRowKeys
{
	SkvField *keys;
	int count;
} SkvRowKeys;

/* Allocates the keys of a row's index values.  This calls the classes' functions. */
extern SkvRowKeys skv_derive_keys(SkvSearch *search, const Datum *values, const bool *isnull);

/* The hash under which a row's span is grouped.  Only the values of the group are read. */
extern uint32 skv_group_hash(SkvSearch *search, const Datum *values);

/* Whether a part's value goes into that hash. */
extern bool skv_is_in_group(const SkvSearch *search, int part);

/* Allocates the entry of a key, which it points to. */
extern SkvEntry skv_key_entry(SkvField key, uint64 tid);

/* Allocates the anchor of a row that has so many keys. */
extern SkvEntry skv_anchor_entry(uint64 tid, int count);

/* The number of keys that an anchor counts. */
extern int skv_anchor_count(const SkvSearch *search, SkvRef anchor);

/* Whether the tree has the entry of a key. */
extern bool skv_search_has_entry(SkvSearch *search, SkvField key, uint64 tid);

/* Removes the entries whose key fields a list has, in any order; says whether all were there. */
extern bool skv_search_remove(SkvSearch *search, List *keys);

#endif
