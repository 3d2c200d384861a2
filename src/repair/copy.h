/*
 * copy.h
 *		Private copies of pages that may be damaged, and digests to compare them between servers.
 */
#ifndef SKV_REPAIR_COPY_H
#define SKV_REPAIR_COPY_H

#include "storage/bufpage.h"
#include "utils/relcache.h"

/* The digests of a page that holds nothing or is not there, and of one that is plainly damaged. */
#define SKV_BLANK_DIGEST 0
#define SKV_DAMAGED_DIGEST 1

typedef struct SkvPageCopy
{
	PGAlignedBlock page; /* as much as could be read of it; else zeros */
	const char *fault;	 /* NULL, or what is wrong with it on its face */
	bool in_buffers;	 /* the file has it, and the buffer manager reads it */
	uint64 digest;
} SkvPageCopy;

/* Whether a relation's pages hold version tuples, and so are not sealed. */
extern bool skv_holds_versions(Relation rel);

/* Copies a page, into the current memory context.  It sets no hint bit, and needs no key. */
extern SkvPageCopy *skv_copy_page(Relation rel, BlockNumber block);

/* Sets a copy's fault, unless it has one, and its digest, which ignores what WAL does not carry. */
extern void skv_appraise_copy(Relation rel, BlockNumber block, SkvPageCopy *copy);

#endif
