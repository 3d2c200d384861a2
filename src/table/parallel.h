/*
 * parallel.h
 *		Sharing a sequential scan among workers, as ranges of keys.
 */
#ifndef SKV_TABLE_PARALLEL_H
#define SKV_TABLE_PARALLEL_H

#include "access/relscan.h"

#include "table/reader.h"

/* One end of a claimed range. */
typedef struct SkvClaimEnd
{
	SkvSpot spot;
	SkvEntry key; /* no fields if the end is open */
} SkvClaimEnd;

typedef struct SkvClaim
{
	SkvClaimEnd low;
	SkvClaimEnd high;
} SkvClaim;

/* The callbacks of the same names. */
extern Size skv_parallelscan_estimate(Relation table);
extern Size skv_parallelscan_initialize(Relation table, ParallelTableScanDesc shared);
extern void skv_parallelscan_reinitialize(Relation table, ParallelTableScanDesc shared);

/* Replaces a claim, zeroed at first, by the next free range, and sets a reader to it; false if none
 * is left. */
extern bool skv_claim_next(ParallelTableScanDesc shared, SkvTree *rows, SkvClaim *claim,
						   SkvRowReader *reader);

/* Claims the whole table; false if another worker has. */
extern bool skv_claim_all(ParallelTableScanDesc shared);

#endif
