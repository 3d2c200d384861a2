/*
 * disguise.h
 *		Showing our indexes with their stock methods, for a moment, where core insists on those.
 *
 * Disguises nest.  Take a mark, add indexes, and take them off again whether or
 * not there is an error.
 */
#ifndef SKV_DDL_DISGUISE_H
#define SKV_DDL_DISGUISE_H

#include "storage/lockdefs.h"
#include "utils/relcache.h"

/* Puts the disguises on again after an invalidation. */
extern void skv_disguise_renew(void);

/* The point to which skv_disguise_take_off() returns. */
extern int skv_disguise_mark(void);

/* Disguises an index if it exists and is ours.  The caller has locked its table. */
extern void skv_disguise_index(Oid index);

/* The same for each index of a locked table. */
extern void skv_disguise_indexes_of(Oid table);

/* Ends the disguises added since the mark.  After an error, their pins are left to the abort. */
extern void skv_disguise_take_off(int mark, bool failed);

/* Ends the disguise of an index, or of a table's indexes, early: a pin would block their DDL. */
extern void skv_disguise_release(Oid index_or_table);

/* Shows the truth about every index disguised so far, and returns what resuming needs. */
extern int skv_disguise_suspend(void);

/* Undoes skv_disguise_suspend(). */
extern void skv_disguise_resume(int suspended);

#endif
