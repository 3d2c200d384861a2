/*
 * retention_status.h
 *		What retention last did in each table.
 */
#ifndef SKV_MAINTAIN_RETENTION_STATUS_H
#define SKV_MAINTAIN_RETENTION_STATUS_H

#include "datatype/timestamp.h"

typedef struct SkvRetentionError
{
	int code;		   /* 0 if there was none */
	char message[160]; /* a trigger may have put a value here, so it is the owner's to see */
} SkvRetentionError;

typedef struct SkvRetentionPass
{
	int64 deleted;
	int64 held; /* expired rows that it left; negative if it could not count them */
	int64 cost; /* in microseconds */
	SkvRetentionError error;
} SkvRetentionPass;

/* Zeros will do at first. */
typedef struct SkvRetentionStatus
{
	TimestampTz ended; /* of the last pass */
	SkvRetentionPass last;

	/* The pass that is under way, which may take several visits. */
	SkvRetentionPass current;
	uint64 position;
	bool ascending;

	TimestampTz idle_since; /* its restore has had no session since then; 0 if that is not known */
} SkvRetentionStatus;

extern Size skv_retention_shmem_size(void);
extern void skv_retention_shmem_attach(void *memory, bool found);

/* The status of a table of this database. */
extern SkvRetentionStatus skv_retention_status(Oid relid);

/* Replaces it.  Only the database's worker may. */
extern void skv_set_retention_status(Oid relid, const SkvRetentionStatus *status);

#endif
