/*
 * record.h
 *		Composing, signing and reading the records of the ledger.
 */
#ifndef SKV_AUDIT_RECORD_H
#define SKV_AUDIT_RECORD_H

#include "audit/ledger_table.h"
#include "crypto/hash.h"

/*
 * Signs and stores the next record, and returns its number.  `members` are its
 * own JSON members, each with a comma before it.  Where OpenSSL cannot sign, the
 * record says so and is stored all the same, since erasure must go on.
 */
extern int64 skv_ledger_append(const char *kind, const char *members);

/* A record's next pointer after this one; the first is its own number less 1.  0 ends the list. */
static inline int64
skv_next_pointer(int64 pointer)
{
	return pointer & (pointer - 1);
}

/* Whether a record is of this kind. */
extern bool skv_record_is(const SkvStoredRecord *record, const char *kind);

/* Whether it says that it could not be signed.  Anyone could have written such a record. */
extern bool skv_record_is_unsigned(const SkvStoredRecord *record);

/* The first member of this name, which is an integer; 0 if there is none. */
extern int64 skv_record_integer(const SkvStoredRecord *record, const char *name);

/* The first member of this name, which is `len` bytes in hexadecimal; false if there is none. */
extern bool skv_record_bytes(const SkvStoredRecord *record, const char *name, uint8 *out,
							 size_t len);

/* The hash that a record gives for an earlier one; false if it has no pointer to that. */
extern bool skv_record_pointer(const SkvStoredRecord *record, int64 number,
							   uint8 hash[SKV_HASH_SIZE]);

#endif
