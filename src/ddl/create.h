/*
 * create.h
 *		Options and access methods in statements that create a table.
 */
#ifndef SKV_DDL_CREATE_H
#define SKV_DDL_CREATE_H

#include "ddl/statement.h"

/* Whether skv_prepare_create() may change this statement. */
extern bool skv_create_concerns_us(Node *tree);

/* Takes our options out of the statement, and adds what a partition gets from its parent. */
extern void skv_prepare_create(SkvStatement *statement);

/* Stores those options.  Core has just entered the table in the catalog. */
extern void skv_table_created(SkvStatement *statement, Oid relid);

#endif
