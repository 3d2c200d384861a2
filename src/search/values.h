/*
 * values.h
 *		Comparisons on a column of values, as a range of its keys.
 */
#ifndef SKV_SEARCH_VALUES_H
#define SKV_SEARCH_VALUES_H

#include "access/skey.h"

#include "search/keys.h"

/* The first of some scan keys that asks for equality with a value of its column's type; or NULL. */
extern ScanKey skv_find_equality(const SkvSearch *search, List *keys);

/* Allocates the range of the values that satisfy all of some scan keys on a part. */
extern SkvKeyRange *skv_value_range(SkvSearch *search, int part, List *keys);

#endif
