/*
 * expiry.h
 *		The statements that find and delete a table's expired rows, as its owner.
 */
#ifndef SKV_MAINTAIN_EXPIRY_H
#define SKV_MAINTAIN_EXPIRY_H

#include "maintain/retention_status.h"
#include "storage/itemptr.h"
#include "table/options.h"

typedef struct SkvExpiry
{
	Relation table;
	const SkvTableOptions *options;
	TimestampTz now;		  /* by which rows are judged */
	SkvRetentionError *error; /* gets the first error that is caught */
} SkvExpiry;

typedef void (*SkvExpiredRow)(void *arg, const ItemPointerData *tid);

/* Reports each expired row, also those that a policy hides.  False after an error. */
extern bool skv_expiry_find(const SkvExpiry *expiry, SkvExpiredRow report, void *arg);

/* Deletes those of the rows that are expired and unlocked, and counts them; -1 after an error. */
extern int64 skv_expiry_delete(const SkvExpiry *expiry, const ItemPointerData *tids, int count);

#endif
