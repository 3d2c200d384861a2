/*
 * pending.h
 *		Rows whose words wait at the end of the tree, to become entries in bulk.
 */
#ifndef SKV_SEARCH_PENDING_H
#define SKV_SEARCH_PENDING_H

#include "lib/stringinfo.h"

#include "search/derive.h"
#include "tree/cursor.h"

/* Reads them in the order of their TIDs. */
typedef struct SkvPendingReader
{
	SkvSearch *search;
	SkvCursor *cursor;
	SkvRef next; /* no pack at the end */
	StringInfoData bytes;
	int capacity;

	/* The row last read; valid until the next. */
	uint64 tid;
	bool whole; /* if not, it is being put or removed, and has no keys */
	int first;	/* the number of its first chunk here */
	int last;	/* and of its last */
	SkvRowKeys row;
} SkvPendingReader;

/* What a row counts toward gin_pending_list_limit. */
extern size_t skv_pending_weight(SkvRowKeys row);

/* Puts a row, unless it is too large; says whether it did. */
extern bool skv_pending_put(SkvSearch *search, SkvRowKeys row, uint64 tid);

/* Starts at a TID, in the current memory context.  A serializable snapshot locks the whole list. */
extern void skv_pending_begin(SkvPendingReader *reader, SkvSearch *search, uint64 from,
							  Snapshot snapshot);

/* Reads the next row; false at the end. */
extern bool skv_pending_next(SkvPendingReader *reader);

extern void skv_pending_end(SkvPendingReader *reader);

/* Appends to a list the key fields, allocated, of each chunk of the row last read. */
extern List *skv_pending_chunks(const SkvPendingReader *reader, List *chunks);

/* Whether a row with this TID is pending, or else has an anchor. */
extern bool skv_search_has_row(SkvSearch *search, uint64 tid);

/* The weight of the pending rows, or of the first that weigh enough. */
extern size_t skv_pending_weigh(SkvSearch *search, size_t enough);

/* Turns the pending rows into entries.  The caller holds ShareUpdateExclusiveLock on the table. */
extern void skv_pending_flush(SkvSearch *search);

#endif
