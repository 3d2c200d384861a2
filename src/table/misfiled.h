/*
 * misfiled.h
 *		Relations whose files were written by another access method than the catalog names.
 */
#ifndef SKV_TABLE_MISFILED_H
#define SKV_TABLE_MISFILED_H

#include "utils/relcache.h"

/* Whether a table is ours without a companion, or has one without being ours.  Needs no key. */
extern bool skv_is_misfiled(Relation table);

/* The statement that mends such a table. */
extern char *skv_misfiled_remedy(Relation table);

/* Raises the error that tells the way back, if it is. */
extern void skv_refuse_misfiled(Relation table);

/* Whether the contents of a table's or an index's own file show it to be another method's. */
extern bool skv_file_is_foreign(Relation rel);

#endif
