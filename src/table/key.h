/*
 * key.h
 *		The pack key: the columns that order a table's rows, and how they compare.
 *
 * The order must never change, since no REINDEX could mend it.  So the only
 * comparisons used are our own and those of built-in types that depend on no
 * collation or catalog.  Any other type is ordered by its bytes.
 */
#ifndef SKV_TABLE_KEY_H
#define SKV_TABLE_KEY_H

#include "access/attnum.h"
#include "utils/relcache.h"

/* These numbers are stored.  NULLs come last. */
typedef enum SkvKeyOrder
{
	SKV_ORDER_INTEGER = 1, /* the type's own order: integers, dates, times and timestamps */
	SKV_ORDER_BUILTIN = 2, /* the type's own order, by its built-in function */
	SKV_ORDER_BYTES = 3,   /* the type's own order under the C collation: text, bytea, uuid */
	SKV_ORDER_BPCHAR = 4,  /* the same, ignoring trailing spaces */
	SKV_ORDER_IMAGE = 5,   /* equal values are adjacent, in no useful order: enums */
	SKV_ORDER_OPAQUE = 6   /* by bytes, which may differ for equal values */
} SkvKeyOrder;

typedef struct SkvKeyColumn
{
	int16 attnum;
	int16 order;	 /* an SkvKeyOrder */
	uint32 function; /* for SKV_ORDER_BUILTIN, the OID of the comparison */
	int16 len; /* as in pg_type; ALTER TYPE changes the catalog before it reads the old rows */
	int16 byval;
} SkvKeyColumn;

typedef struct SkvPackKey
{
	int32 ncolumns;
	SkvKeyColumn columns[INDEX_MAX_KEYS];
} SkvPackKey;

StaticAssertDecl(sizeof(SkvKeyColumn) == 12, "stored size");

/* The key that the catalog asks for: the pack_key option, else the primary key, else none. */
extern void skv_wanted_pack_key(Relation table, SkvPackKey *key);

/* Whether each column of a key still exists, with a type that is ordered in the same way. */
extern bool skv_pack_key_is_sound(Relation table, const SkvPackKey *key);

#endif
