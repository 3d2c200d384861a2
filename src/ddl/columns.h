/*
 * columns.h
 *		Keeping the options that name columns in step with the columns.
 */
#ifndef SKV_DDL_COLUMNS_H
#define SKV_DDL_COLUMNS_H

#include "ddl/statement.h"

/* Checks that the options name suitable columns, and stores those names as the table spells them.
 */
extern void skv_check_option_columns(Oid relid);

/* Core has added, altered or is about to drop a column; the change is not yet visible. */
extern void skv_column_added(Oid relid);
extern void skv_column_altered(SkvStatement *statement, Oid relid, AttrNumber column);
extern void skv_column_dropping(SkvStatement *statement, Oid relid, AttrNumber column);

#endif
