/*
 * offload.h
 *		Moving a table's rows and large values to an object store.
 */
#ifndef SKV_TABLE_OFFLOAD_H
#define SKV_TABLE_OFFLOAD_H

#include "datatype/timestamp.h"

#include "table/companion.h"

typedef struct SkvOffloadRequest
{
	const char *store;
	uint64 before;		  /* only rows with a lesser id move */
	TimestampTz deadline; /* it stops at the first object after this */
} SkvOffloadRequest;

typedef struct SkvOffloadResult
{
	int64 moved;	 /* rows, and large values */
	int64 undecided; /* rows that were left because a transaction that wrote them is open */
	bool finished;
} SkvOffloadResult;

/* The caller holds ShareUpdateExclusiveLock on the table. */
extern SkvOffloadResult skv_offload(SkvCompanion *companion, const SkvOffloadRequest *request);

#endif
