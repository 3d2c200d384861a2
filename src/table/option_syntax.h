/*
 * option_syntax.h
 *		The names of the table options, and the values that each takes.
 */
#ifndef SKV_TABLE_OPTION_SYNTAX_H
#define SKV_TABLE_OPTION_SYNTAX_H

#include "table/options.h"

#define SKV_OPTION_PACK_KEY "pack_key"
#define SKV_OPTION_RETAIN "retain"
#define SKV_OPTION_RETAIN_COLUMN "retain_column"
#define SKV_OPTION_PLAINTEXT_INDEXES "plaintext_indexes"
#define SKV_OPTION_LOGICAL "logical"
#define SKV_OPTION_OFFLOAD_TO "offload_to"
#define SKV_OPTION_OFFLOAD_AFTER "offload_after"

/* Marks a partitioned table whose new partitions use securekv. */
#define SKV_OPTION_PARTITIONS "partitions"

/* The stored spelling of an option's name, given in any letter case; NULL if it is not ours. */
extern const char *skv_option_name(const char *name);

/* Checks the value of one of our options, and gives its stored spelling. */
extern char *skv_option_spelling(const char *name, const char *value);

/* Sets what one of our options sets, but for columns, which take a table to resolve. */
extern void skv_option_apply(const char *name, const char *value, SkvTableOptions *options);

/* The names in a checked list of columns, and the reverse. */
extern List *skv_split_columns(const char *value);
extern char *skv_join_columns(List *names);

#endif
