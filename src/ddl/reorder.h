/*
 * reorder.h
 *		Rewriting a table whose pack key has changed.
 */
#ifndef SKV_DDL_REORDER_H
#define SKV_DDL_REORDER_H

#include "ddl/statement.h"

/* Deals with the tables whose pack key a statement may have changed.  It is given as it was sent.
 */
extern void skv_reorder_tables(Node *tree, const SkvAftermath *aftermath);

/* If the statement only adds a primary key, does that rewrite now, so the index is built once. */
extern void skv_reorder_ahead(AlterTableStmt *alter);

/* The table of which a constraint is the primary key, or InvalidOid. */
extern Oid skv_primary_key_table(Oid constraint);

#endif
