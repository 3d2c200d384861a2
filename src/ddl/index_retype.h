/*
 * index_retype.h
 *		Letting ALTER COLUMN TYPE define our indexes anew.
 */
#ifndef SKV_DDL_INDEX_RETYPE_H
#define SKV_DDL_INDEX_RETYPE_H

#include "nodes/pg_list.h"

/*
 * Gives stock methods, in the catalog, to the indexes that a statement will drop and define
 * again, and lists them as SkvRedefined.  It disguises them too, so the caller has taken a mark.
 */
extern List *skv_before_retype(Node *tree);

/* Takes what skv_before_retype() returned, and makes sure that none of them stays so. */
extern void skv_after_retype(List *indexes);

#endif
