/*
 * order.h
 *		The comparisons that order the companion's trees.  They must never change (T4).
 */
#ifndef SKV_TABLE_ORDER_H
#define SKV_TABLE_ORDER_H

#include "table/layout.h"
#include "tree/tree.h"

/* Orders two fields of one key column, NULLs last. */
extern int skv_compare_key_part(const SkvKeyPart *part, SkvField a, SkvField b);

/* The SkvCompare of the row tree; `arg` is its layout. */
extern int skv_compare_rows(void *arg, const SkvField *a, const SkvField *b, int nfields);

/* That of the other trees, whose key fields are all unsigned 8-byte integers. */
extern int skv_compare_numbers(void *arg, const SkvField *a, const SkvField *b, int nfields);

/* The abbreviation of the other trees' keys, and of the row tree's if it has no pack key. */
extern uint64 skv_abbreviate_number(void *arg, const SkvField *key);

/* That of the row tree's keys; NULL if their first column has none. */
extern SkvAbbreviate skv_row_abbreviation(const SkvLayout *layout);

#endif
