/*
 * abbreviate.h
 *		Abbreviations that the orders of rows and of indexes share.
 */
#ifndef SKV_TREE_ABBREVIATE_H
#define SKV_TREE_ABBREVIATE_H

#include "pack/datum.h"
#include "tree/tree.h"

static inline uint64
skv_abbreviate_integer(int64 number)
{
	return (uint64) number - (uint64) PG_INT64_MIN;
}

/* That of a key field of variable length.  `trim`, unless NULL, drops the bytes that do not count.
 */
static inline uint64
skv_abbreviate_key_field(SkvField field, SkvBytes (*trim)(SkvBytes bytes))
{
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	SkvBytes bytes = skv_key_field_bytes(field, &space);
	uint64 number = skv_abbreviate_bytes(trim != NULL ? trim(bytes) : bytes);

	if (space.allocated != NIL)
		skv_datum_space_release(&space);
	return number;
}

#endif
