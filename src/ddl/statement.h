/*
 * statement.h
 *		What is known of a utility statement while it runs.
 */
#ifndef SKV_DDL_STATEMENT_H
#define SKV_DDL_STATEMENT_H

#include "nodes/parsenodes.h"

/* What must be looked at once core has finished.  All are lists of OIDs, which may be gone. */
typedef struct SkvAftermath
{
	List *constraints; /* new ones, among which may be primary keys */
	List *reorder;	   /* tables that may want another pack key */
	List *options;	   /* tables whose options may no longer suit their columns and indexes */
	List *narrowed;	   /* tables that have lost a column */
	List *placed;	   /* tables that a publication may now cover */
} SkvAftermath;

typedef struct SkvStatement
{
	struct SkvStatement *outer;
	MemoryContext context;
	Node *tree;

	/* Options taken from a CREATE, for the table that it is about to make. */
	List *new_options;

	/* That table works for one that exists, so no setting has a say in its method or options. */
	bool method_is_fixed;

	/* Options that ALTER TABLE hides from core, until this many more subcommands have run. */
	Oid hidden_from;
	List *hidden_options;
	int hidden_for;

	Oid leaving; /* a table that SET ACCESS METHOD is taking from us */

	SkvAftermath aftermath;
} SkvStatement;

/* Adds an OID to one of the statement's lists. */
static inline void
skv_statement_note(SkvStatement *statement, List **list, Oid oid)
{
	MemoryContext caller = MemoryContextSwitchTo(statement->context);

	*list = lappend_oid(*list, oid);
	MemoryContextSwitchTo(caller);
}

#endif
