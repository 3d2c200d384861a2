/*
 * moved.h
 *		Keeping a table's indexes in step with it, when a move to another tablespace may be undone.
 */
#ifndef SKV_TABLE_MOVED_H
#define SKV_TABLE_MOVED_H

#include "utils/relcache.h"

#include "compat.h"

/* Notes that a table, which is locked exclusively, is being copied to a new file. */
extern void skv_note_move(Relation table, const SkvFileLocator *file);

/* Must be called before a table gets a new row.  May change the catalog. */
extern void skv_follow_move(Relation table);

/* Whether a rollback would give one of the table's indexes another file. */
extern bool skv_has_moved_index(Relation table);

#endif
