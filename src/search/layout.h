/*
 * layout.h
 *		What an index's operator classes make of each column.
 */
#ifndef SKV_SEARCH_LAYOUT_H
#define SKV_SEARCH_LAYOUT_H

#include "utils/relcache.h"

#include "pack/datum.h"

/* These numbers, and those of SkvPartOrder, go into a stored signature. */
typedef enum SkvPartKind
{
	SKV_PART_NONE = 0,	/* the class is not one that can be sealed */
	SKV_PART_WORDS = 1, /* the keys that a GIN class extracts */
	SKV_PART_VALUE = 2, /* the value, in its type's usual order */
	SKV_PART_HASH = 3,	/* the value's hash */
	SKV_PART_SPAN = 4	/* the bounds of a range or multirange */
} SkvPartKind;

/* All but the last are known to give the class's results without calling it. */
typedef enum SkvPartOrder
{
	SKV_KEYS_FIXED = 0, /* integers and spans, stored so that their bytes are in order */
	SKV_KEYS_BYTES = 1,
	SKV_KEYS_FUNCTION = 2
} SkvPartOrder;

/* One key column. */
typedef struct SkvPart
{
	SkvPartKind kind;
	SkvPartOrder order;
	SkvShape shape; /* of a key */
	Oid type;		/* the class's input type */
	Oid family;		/* for words the GIN family, which may stand in for a GiST one */
	Oid collation;
	Oid key_type;
	Oid compare; /* orders two keys; invalid if their type has lost its order */
	Oid hash;	 /* of a hash part, or of a value that is part of the group */
} SkvPart;

typedef struct SkvSearchLayout
{
	Oid stock; /* the method that the index was defined with */
	int nparts;
	int grouped; /* the span part that is also stored under a hash of the values; or -1 */
	bool has_words;
	bool fallible;	  /* some keys may fail to compare */
	uint64 signature; /* of all that decides how keys are stored */
	SkvPart parts[FLEXIBLE_ARRAY_MEMBER];
} SkvSearchLayout;

/* Allocates the layout of a GIN, hash, BRIN or GiST index, sealed or not.  Calls no class. */
extern SkvSearchLayout *skv_search_layout(Relation index);

/* The first column of such an index, from 1, whose class cannot be sealed; 0 if all can. */
extern int skv_search_unfit_column(Relation index);

#endif
