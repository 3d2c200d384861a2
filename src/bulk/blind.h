/*
 * blind.h
 *		Proving that nothing in a statement can tell when its rows are stored.
 *
 * These are allow-lists: whatever is unknown may look.
 */
#ifndef SKV_BULK_BLIND_H
#define SKV_BULK_BLIND_H

#include "nodes/plannodes.h"
#include "utils/relcache.h"

/* Of a plan that gives the rows, and of the statement's subplans.  They may use sequences. */
extern bool skv_source_is_blind(const PlannedStmt *statement, const Plan *source);

/* Of expressions that are evaluated for each row after its source has given it. */
extern bool skv_expressions_are_blind(Node *expressions);

/* Of what runs between one row's index entries and the next's: expressions, and triggers' WHEN. */
extern bool skv_indexing_is_blind(Relation table);

/* Of that, and of the table's constraints, and those of its columns' types. */
extern bool skv_table_is_blind(Relation table);

#endif
