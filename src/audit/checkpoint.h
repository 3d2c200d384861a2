/*
 * checkpoint.h
 *		Signing a Merkle root over a table, and finding it again.
 */
#ifndef SKV_AUDIT_CHECKPOINT_H
#define SKV_AUDIT_CHECKPOINT_H

#include "audit/ledger_table.h"
#include "audit/ranges.h"

typedef struct SkvCheckpoint
{
	SkvStoredRecord record;
	int64 rows;
	int64 ranges;
	SkvDigest root;
	SkvRangeNotes notes;
	SkvRangeSource source; /* reads the table now as the checkpoint did then */
} SkvCheckpoint;

/* Signs the table's rows as of now.  The caller holds ShareUpdateExclusiveLock. */
extern SkvCheckpoint *skv_checkpoint_make(Relation table);

/* Finds the table's latest checkpoint, or raises an error. */
extern SkvCheckpoint *skv_checkpoint_open(Relation table, Snapshot snapshot);

/* Ends what either began. */
extern void skv_checkpoint_close(SkvCheckpoint *checkpoint);

#endif
