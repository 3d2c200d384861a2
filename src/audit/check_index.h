/*
 * check_index.h
 *		Checking an index, by itself and against its table.
 */
#ifndef SKV_AUDIT_CHECK_INDEX_H
#define SKV_AUDIT_CHECK_INDEX_H

#include "nodes/execnodes.h"

#include "audit/fault_list.h"
#include "index/entries.h"
#include "search/sweep.h"

/* The caller sets the first four members. */
typedef struct SkvIndexCheck
{
	SkvFaults *faults;
	Relation table;
	Relation rel;
	Snapshot snapshot; /* NULL if the main fork is too damaged to consult */

	SkvIndex *index;   /* if it is a btree; else NULL */
	SkvSearch *search; /* if it is not */
	SkvTree *tree;
	SkvTids pending; /* the visible rows that were found pending */

	bool comparable; /* it is valid and sound, so it must have every visible row */
	uint64 balance;	 /* fingerprints of its entries for visible rows, less those that the rows call
						for */
	bool look_up;	 /* the balance was off, so rows look their entries up */

	/* While keys are being computed. */
	IndexInfo *info;
	EState *estate;
	ExprState *predicate;
} SkvIndexCheck;

/* Checks its pages, and that no entry has outlived its row. */
extern void skv_check_index_file(SkvIndexCheck *check);

/* Prepares, in the current memory context, for rows in this slot. */
extern void skv_index_check_begin_rows(SkvIndexCheck *check, TupleTableSlot *slot);

/* Accounts for the entry of the visible row in the slot, whose HOT chain starts at `root`. */
extern void skv_index_check_row(SkvIndexCheck *check, ItemPointer root);

extern void skv_index_check_end_rows(SkvIndexCheck *check);

/* Follows each entry to its row. */
extern void skv_check_index_strays(SkvIndexCheck *check);

#endif
