/*
 * row_text.h
 *		A row as a checkpoint sees it: the text of each column, and the digest of that.
 */
#ifndef SKV_AUDIT_ROW_TEXT_H
#define SKV_AUDIT_ROW_TEXT_H

#include "executor/tuptable.h"
#include "fmgr.h"

#include "audit/merkle.h"

typedef struct SkvRowText
{
	int ncolumns;
	AttrNumber *attnums;
	FmgrInfo *outputs;
	char **values; /* of the last row, in the database's encoding; NULL for a NULL */
	SkvHash *hash;
	int settings; /* the nest level at which they are fixed */
} SkvRowText;

/* Takes the first `ncolumns` columns, or all if that is -1, and fixes the settings of output. */
extern SkvRowText *skv_row_text_begin(TupleDesc columns, int ncolumns);

/* Sets text->values, in the current memory context, and returns their digest. */
extern SkvDigest skv_row_text_digest(SkvRowText *text, TupleTableSlot *row);

/* Puts the settings back. */
extern void skv_row_text_end(SkvRowText *text);

/* The digest of any values. */
extern SkvDigest skv_digest_of_values(SkvHash *hash, char *const *values, int count);

#endif
