/*
 * datum.h
 *		PostgreSQL's values as fields, and back.
 *
 * A field holds a value's bytes with no varlena header.  A variable-length
 * *key* field starts with one more byte, which says whether PostgreSQL's own
 * compression was applied: keys must be small, and btree accepts long values
 * that compress well.
 */
#ifndef SKV_PACK_DATUM_H
#define SKV_PACK_DATUM_H

#include "pack/entry.h"

/* How a type is stored, as in pg_type. */
typedef struct SkvShape
{
	int16 len;
	bool byval;
} SkvShape;

/* A value as a field, detoasted.  It may point into *value, or into memory allocated here. */
extern SkvField skv_field_from_datum(const Datum *value, SkvShape shape);

/* The same for a key field. */
extern SkvField skv_key_field_from_datum(const Datum *value, SkvShape shape);

/* Aligned space for the values made from fields; when it runs out they are allocated. */
typedef struct SkvDatumSpace
{
	char *next;
	char *end;
	MemoryContext context; /* of what does not fit */
	List *allocated;
} SkvDatumSpace;

/* Checks the length of a field that is not NULL, and returns its value. */
extern Datum skv_field_to_datum(SkvField field, SkvShape shape, SkvDatumSpace *space);

/* The same for a key field; the value is decompressed. */
extern Datum skv_key_field_to_datum(SkvField field, SkvShape shape, SkvDatumSpace *space);

/* Frees the values that did not fit. */
extern void skv_datum_space_release(SkvDatumSpace *space);

/* The bytes of a variable-length key field, as skv_field_from_datum() would give them. */
extern SkvBytes skv_key_field_bytes(SkvField field, SkvDatumSpace *space);

#endif
