/*
 * entries.h
 *		Putting a batch's index entries, ahead of the executor.
 */
#ifndef SKV_BULK_ENTRIES_H
#define SKV_BULK_ENTRIES_H

#include "executor/tuptable.h"
#include "nodes/pg_list.h"
#include "utils/relcache.h"

/* The stored rows of a batch that went to one table. */
typedef struct SkvShare
{
	Relation table;
	TupleTableSlot **slots;
	int count;
} SkvShare;

/*
 * Puts the entries of all the shares of a batch, a leaf at a time, where that cannot change the
 * outcome.  The executor's own insertion of such an entry then does nothing.
 */
extern void skv_put_entries_ahead(SkvShare *shares, int count);

#endif
