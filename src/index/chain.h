/*
 * chain.h
 *		What a table's main fork says of the HOT chain that an entry points at.
 */
#ifndef SKV_INDEX_CHAIN_H
#define SKV_INDEX_CHAIN_H

#include "access/htup_details.h"
#include "storage/buf.h"
#include "utils/relcache.h"
#include "utils/snapshot.h"

/* The states of a page's line pointers: LP_UNUSED, LP_NORMAL, LP_REDIRECT or LP_DEAD. */
typedef struct SkvLineStates
{
	int count;
	uint8 states[MaxHeapTuplesPerPage];
} SkvLineStates;

/*
 * Whether a version in the chain at `root` satisfies the snapshot.  *all_dead, if
 * given, says whether none can satisfy any.  Safe under a leaf's lock.
 */
extern bool skv_chain_satisfies(Relation table, ItemPointerData root, Snapshot snapshot,
								bool *all_dead);

/* The same for a scan: the page stays pinned in *buffer, and is pruned when first pinned. */
extern bool skv_chain_satisfies_pinned(Relation table, ItemPointerData root, Snapshot snapshot,
									   Buffer *buffer);

/* Whether any version is at `root`.  The page is pinned likewise, so that version will stay. */
extern bool skv_chain_exists_pinned(Relation table, ItemPointerData root, Buffer *buffer);

/* Reads the states of a page; one past the end has none.  *nblocks caches the table's length. */
extern void skv_read_line_states(Relation table, BlockNumber block, BlockNumber *nblocks,
								 SkvLineStates *lines);

/* The state of one line pointer. */
extern int skv_line_state(const SkvLineStates *lines, OffsetNumber offset);

#endif
