/*
 * reloptions.h
 *		Lists of our options, and their place in pg_class.reloptions.
 *
 * A list holds DefElems with stored spellings.  In a list of changes, one
 * without a value resets its option.
 */
#ifndef SKV_DDL_RELOPTIONS_H
#define SKV_DDL_RELOPTIONS_H

#include "nodes/parsenodes.h"

/* Whether a list from a statement names any of our options. */
extern bool skv_names_our_option(List *options);

/* Takes our options out of a list from a statement, checks them, and gives them as changes. */
extern List *skv_take_options(List **options, bool reset);

/* The value of an option in a list, or NULL. */
extern char *skv_find_option(List *options, const char *name);

/* A copy of a list with one option set, or reset if the value is NULL. */
extern List *skv_with_option(List *options, const char *name, const char *value);

/* A copy of a list with changes made. */
extern List *skv_with_changes(List *options, List *changes);

/* Those of a relation's reloptions that are ours. */
extern List *skv_our_options(Oid relid);

/* Replaces them, keeping core's, and makes the change visible. */
extern void skv_store_options(Oid relid, List *options);

#endif
