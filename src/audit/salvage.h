/*
 * salvage.h
 *		Reading the rows that damage has spared.
 */
#ifndef SKV_AUDIT_SALVAGE_H
#define SKV_AUDIT_SALVAGE_H

#include "access/htup.h"
#include "utils/snapshot.h"

#include "audit/fault_list.h"
#include "table/companion.h"

/* The caller sets the first three members, and holds a lock that keeps entries from moving. */
typedef struct SkvSalvage
{
	SkvFaults *faults;
	SkvCompanion *companion;
	Snapshot snapshot;

	/* The next entry. */
	BlockNumber block;
	int item;
	int row;
} SkvSalvage;

/* The next visible row that can be read whole, in the current memory context; NULL at the end. */
extern HeapTuple skv_salvage_next(SkvSalvage *salvage);

#endif
