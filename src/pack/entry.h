/*
 * entry.h
 *		What a pack holds: entries, each a list of fields.
 *
 * The floors up to the tree know nothing of types.  A field is NULL or some
 * bytes, and the entries of one pack may differ in their number of fields.
 */
#ifndef SKV_PACK_ENTRY_H
#define SKV_PACK_ENTRY_H

#include "crypto/bytes.h"

#define SKV_MAX_FIELDS 1700

/* NULL if data is NULL; an empty field has a pointer.  The bytes are not aligned. */
typedef SkvBytes SkvField;

typedef struct SkvEntry
{
	SkvField *fields;
	int nfields;
} SkvEntry;

/* The raw size of an entry: what it takes as an uncompressed pack of its own. */
extern size_t skv_entry_size(const SkvEntry *entry);

/* Copies the fields and their bytes into one allocation, which is copy.fields. */
extern SkvEntry skv_entry_copy(const SkvEntry *entry);

/* Whether two fields are both NULL, or have the very same bytes. */
static inline bool
skv_same_field(SkvField a, SkvField b)
{
	return (a.data == NULL) == (b.data == NULL) && a.len == b.len &&
		   (a.data == NULL || memcmp(a.data, b.data, a.len) == 0);
}

#endif
