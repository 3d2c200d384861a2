/*
 * repack.h
 *		What pg_repack needs to keep a table's access method and options.
 */
#ifndef SKV_DDL_REPACK_H
#define SKV_DDL_REPACK_H

#include "fmgr.h"
#include "nodes/primnodes.h"

/* Whether a name is qualified with the schema of pg_repack.  Reads no catalog. */
extern bool skv_is_repack_name(const RangeVar *name);

/* The table whose copy or log pg_repack makes under this name; InvalidOid for any other name. */
extern Oid skv_repacked_table(const RangeVar *name);

/* Whether pg_repack is at work on a table, or was interrupted and has left its log behind. */
extern bool skv_is_being_repacked(Oid table);

/* The options that such a copy or log of a securekv table gets. */
extern List *skv_repack_options(const RangeVar *name, Oid table);

/* Whether a function is the one that lists a table's options for pg_repack. */
extern bool skv_repack_lists_options(Oid function);

/* Has a function that is about to be called leave our options out, if it is that one. */
extern void skv_repack_hide_options(FmgrInfo *function);

#endif
