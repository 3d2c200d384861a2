/*
 * changes.h
 *		Comparing a table with its checkpoint.
 */
#ifndef SKV_AUDIT_CHANGES_H
#define SKV_AUDIT_CHANGES_H

#include "audit/checkpoint.h"

typedef struct SkvRangeChange
{
	BlockNumber block; /* InvalidBlockNumber if the notes do not match the signed root */
	int rows_gone;
	int rows_added;
	const char *words;
} SkvRangeChange;

/* Reads the whole table, and reports each range that is not as it was. */
extern void skv_find_changes(SkvCheckpoint *checkpoint,
							 void (*report)(void *arg, const SkvRangeChange *change), void *arg);

#endif
