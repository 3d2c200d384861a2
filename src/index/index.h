/*
 * index.h
 *		What the floors above need of securekv_btree, besides its access method.
 */
#ifndef SKV_INDEX_INDEX_H
#define SKV_INDEX_INDEX_H

#include "access/amapi.h"
#include "executor/tuptable.h"

#include "tree/tree.h"

/* Set by the table floor: the policy that a table's options give its packs. */
extern void (*skv_index_policy_hook)(Relation table, SkvPackPolicy *policy);

/* Whether these are the routines of a sealed method, this floor's or another's. */
extern bool skv_routine_is_ours(const IndexAmRoutine *routine);

/* Whether an open index has such, or this floor's, whatever its pg_class row is made to show. */
extern bool skv_is_our_index(Relation index);
extern bool skv_is_our_btree(Relation index);

/* OIDs of a table's indexes of any method, with those that a failed DROP left behind. */
extern List *skv_list_all_indexes(Relation table);

/* Opens, to write them, those of these that pass a test. */
extern List *skv_open_all_indexes(Relation table, bool (*wanted)(Relation index));

/* Describes a btree's tree, in the current memory context.  Valid while both are open. */
extern SkvTree *skv_index_tree(Relation index, Relation table);

/* Must be told of each version that an update makes, and whether it changed a unique key. */
extern void skv_index_note_update(Relation table, const ItemPointerData *tid, bool changed_key);

/*
 * Purging.  The caller holds ShareUpdateExclusiveLock on the table, acts as its
 * owner, and has pruned the version tuples of the rows that it adds.
 */
typedef struct SkvIndexPurge SkvIndexPurge;

/* Opens all of the table's securekv_btrees, unready and invalid ones too. */
extern SkvIndexPurge *skv_index_purge_begin(Relation table);

/* Notes a dead row.  Its tts_tid is on the page of its HOT chain, whose root may still be alive. */
extern void skv_index_purge_add(SkvIndexPurge *purge, TupleTableSlot *row);

/* Removes every entry that was made for a noted row and that no live version shares. */
extern void skv_index_purge_flush(SkvIndexPurge *purge);

extern void skv_index_purge_end(SkvIndexPurge *purge);

#endif
