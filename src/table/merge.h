/*
 * merge.h
 *		Merging all the trees of a table: its companion's, and its indexes'.
 *
 * The caller holds ShareUpdateExclusiveLock on the table.
 */
#ifndef SKV_TABLE_MERGE_H
#define SKV_TABLE_MERGE_H

#include "datatype/timestamp.h"
#include "utils/relcache.h"

/* Whether any of the table's files has a leaf marked unmerged.  Needs no key. */
extern bool skv_table_needs_merge(Relation table);

/* Merges what was written before `closed`, as skv_tree_merge_marked() does. */
extern int64 skv_table_merge_epochs(Relation table, TimestampTz closed, bool may_grow);

/* Gives the free pages at the ends of the table's files back to the system; false if it is in use.
 */
extern bool skv_table_shrink(Relation table);

/* Purges and merges everything, and gives free pages back to the system if the table is not in use.
 */
extern int64 skv_table_merge_all(Relation table);

/* Whether its files have outgrown what they last took, or would have taken, when merged. */
extern bool skv_table_may_be_loose(Relation table);

/* If they take a fifth more than they need, repacks them, frees their ends, and says so. */
extern bool skv_table_tighten(Relation table);

/* Takes their present size for the least, so that files which cannot shrink are not repacked for
 * ever. */
extern void skv_table_note_tight(Relation table);

/* Forgets what they last took, after a change that leaves them needing much less. */
extern void skv_table_note_loose(Relation table);

#endif
