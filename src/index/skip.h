/*
 * skip.h
 *		Jumping over entries that a condition on a later column rules out.
 */
#ifndef SKV_INDEX_SKIP_H
#define SKV_INDEX_SKIP_H

#include "index/ranges.h"
#include "tree/cursor.h"

/*
 * Moves a cursor past the entries that must fail as those of a run did, which it has just read in
 * this direction.  False, and no move, if that would gain nothing.
 */
extern bool skv_skip_ahead(SkvIndex *index, const SkvIndexRanges *ranges, SkvCursor *cursor,
						   ScanDirection direction, const SkvRef *run, int count);

#endif
