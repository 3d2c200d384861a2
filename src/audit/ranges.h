/*
 * ranges.h
 *		The digests of a table's visible rows, a range at a time.
 */
#ifndef SKV_AUDIT_RANGES_H
#define SKV_AUDIT_RANGES_H

#include "utils/snapshot.h"

#include "audit/range_notes.h"
#include "audit/row_text.h"

typedef struct SkvRange
{
	BlockNumber block;
	int count;
	OffsetNumber offsets[SKV_RANGE_ROWS]; /* ascending */
	SkvDigest digests[SKV_RANGE_ROWS];
} SkvRange;

/* What is read, and how. */
typedef struct SkvRangeSource
{
	Relation table;
	Snapshot snapshot;
	SkvRowText *text;
} SkvRangeSource;

/* Reads the whole table, and visits each range that has a row, by ascending block. */
extern void skv_visit_ranges(const SkvRangeSource *source,
							 void (*visit)(void *arg, const SkvRange *range), void *arg);

/* Reads only those rows of a block that its note lists. */
extern void skv_fetch_range(const SkvRangeSource *source, BlockNumber block,
							const SkvRangeNote *note, SkvRange *range);

/* The salt of one row, which tells nothing of its neighbours'. */
extern void skv_row_salt(const SkvRangeNote *note, OffsetNumber offset, SkvKey *salt);

/* Adds those rows of a range that its note lists to an empty tree, and returns the root. */
extern SkvDigest skv_range_hash(const SkvRange *range, const SkvRangeNote *note, SkvMerkle *tree);

#endif
