/*
 * reorder.h
 *		Rewriting a table whose pack key has changed.
 */
#ifndef SKV_DDL_REORDER_H
#define SKV_DDL_REORDER_H

#include "nodes/parsenodes.h"

/* Rewrites a securekv table if its storage does not have the pack key that the catalog asks for. */
extern void skv_reorder(Oid relid);

/* If the statement only adds a primary key, does that rewrite now, so the index is built once. */
extern void skv_reorder_ahead(AlterTableStmt *alter);

/* The table of which a constraint is the primary key, or InvalidOid. */
extern Oid skv_primary_key_table(Oid constraint);

#endif
