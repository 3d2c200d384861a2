/*
 * alter.h
 *		Options and access methods in ALTER TABLE.
 */
#ifndef SKV_DDL_ALTER_H
#define SKV_DDL_ALTER_H

#include "ddl/statement.h"

/* Whether this is an ALTER that sets or resets options, or sets the access method. */
extern bool skv_alter_concerns_us(Node *tree);

/* Makes the changes to our options, and leaves a statement that core will accept. */
extern void skv_prepare_alter(SkvStatement *statement);

/* Core has run a subcommand that changes a relation as a whole. */
extern void skv_table_altered(SkvStatement *statement, Oid relid);

#endif
