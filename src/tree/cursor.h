/*
 * cursor.h
 *		Reading a pack tree in key order, both ways.
 *
 * A cursor holds no buffer between calls.  It reads a private image of one
 * leaf, and finds the next by a fresh descent, so it returns once each entry
 * that stays in the tree, whatever splits and merges go on beside it.
 */
#ifndef SKV_TREE_CURSOR_H
#define SKV_TREE_CURSOR_H

#include "access/sdir.h"
#include "utils/snapshot.h"

#include "tree/search.h"

typedef struct SkvCursor SkvCursor;

typedef struct SkvLeafFacts
{
	struct SkvNode *node; /* pin it to keep its entries; see cache.h */
	BlockNumber block;
	bool unpurged; /* if not, every entry's row was live when the leaf was read */
	bool alone;	   /* it is the whole tree */
} SkvLeafFacts;

/* What its trees have cost this backend so far; take differences. */
typedef struct SkvTreeUsage
{
	int64 packs; /* packs that cursors entered */
	int64 stored_bytes;
	int64 raw_bytes;
	int64 edits; /* visits to a leaf to change it */
} SkvTreeUsage;

extern SkvTreeUsage skv_tree_usage;

/* Adds a pack to that. */
extern void skv_count_pack(const SkvPack *pack, size_t stored);

/* Describes the locked leaf of a spine. */
struct SkvSpine;
extern SkvLeafFacts skv_leaf_facts(struct SkvSpine *spine);

/*
 * Starts a cursor in the current memory context; its first step reads from the
 * end that the direction starts at.  Given a serializable snapshot, it takes a
 * predicate lock on each leaf that it reads.
 */
extern SkvCursor *skv_cursor_begin(SkvTree *tree, Snapshot snapshot);

/* Moves to a place; with none, to where a new cursor starts.  The place is not kept. */
extern void skv_cursor_seek(SkvCursor *cursor, const SkvSpot *spot);

/* Moves to just before, or just after, the keys that equal `key` in their first `nfields` fields.
 */
extern void skv_cursor_seek_key(SkvCursor *cursor, const SkvField *key, int nfields, bool after);

/* Moves forward to just before a key.  If that is near, the leaf is not read again. */
extern void skv_cursor_skip_to(SkvCursor *cursor, const SkvField *key);

/*
 * Steps to the next entry; false at the end, from where it can step back.
 * After a change of direction it returns the neighbour of the last entry, as a
 * scroll cursor does.  The entry stays valid until the cursor leaves its leaf.
 */
extern bool skv_cursor_step(SkvCursor *cursor, ScanDirection direction, SkvRef *entry);

/*
 * Steps over a run of up to `limit` entries, which ends no later than the pack
 * does, and returns their number; 0 at the end.  (*run)[0 .. n-1] ascend in
 * key order whatever the direction, and are valid until the cursor's next call.
 */
extern int skv_cursor_step_run(SkvCursor *cursor, ScanDirection direction, int limit,
							   const SkvRef **run);

/* False if an entry may have left the cursor's leaf since the cursor read it. */
extern bool skv_cursor_leaf_is_current(SkvCursor *cursor);

/* The leaf of the last entry returned. */
extern const SkvLeafFacts *skv_cursor_leaf(const SkvCursor *cursor);

/*
 * Says that the caller wants only the live entries between two places; NULL for an end of the tree.
 * The cursor then locks less, and may pass over entries that are noted as dead (see dead.h).  The
 * places must last, and may change only before a seek.
 */
extern void skv_cursor_confine(SkvCursor *cursor, const SkvSpot *low, const SkvSpot *high);

/* Says that the cursor will pass each leaf once, so that it need not keep them cached. */
extern void skv_cursor_read_once(SkvCursor *cursor);

extern void skv_cursor_end(SkvCursor *cursor);

#endif
