/*
 * defaults.h
 *		What a new table gets under securekv.transparent: our method, and some options.
 */
#ifndef SKV_DDL_DEFAULTS_H
#define SKV_DDL_DEFAULTS_H

#include "nodes/pg_list.h"

/* Whether the switch decides the method of a table made now.  It leaves extensions' own alone. */
extern bool skv_switch_decides(void);

/* The name of our method, in place of the one that a statement gives for a table, or of NULL. */
extern char *skv_switched_method(const char *table, const char *given);

/* The options that a table starts with, before its parent's and its own; NIL without the switch. */
extern List *skv_default_options(void);

#endif
