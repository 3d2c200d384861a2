/*
 * read_ahead.h
 *		Storing an INSERT's rows in batches, before the executor comes to them.
 */
#ifndef SKV_BULK_READ_AHEAD_H
#define SKV_BULK_READ_AHEAD_H

#include "access/heapam.h"
#include "nodes/execnodes.h"

/* Starts as zeros, but for the first two members. */
typedef struct SkvReadAhead
{
	ModifyTableState *insert;
	ExecProcNodeMtd source; /* the plan's own function, which skv_read_ahead() replaces */
	bool nested;			/* set this when some function runs a query of its own */

	int64 passed; /* rows handed on before any batch */
	bool exhausted;
	bool stopped;					/* by a row for a partition that takes no batches */
	List *suitable;					/* the ResultRelInfos of those that do */
	TupleTableSlot *executors_slot; /* which is set aside while rows come in batches */

	BulkInsertState bulk;  /* NULL until the first batch */
	MemoryContext context; /* of the slots' values */
	TupleTableSlot **slots;
	ResultRelInfo **targets; /* by slot; NULL for a row that is left to the executor */
	int count;
	int next;
} SkvReadAhead;

/* The next row of the INSERT's source, which may have been stored already. */
extern TupleTableSlot *skv_read_ahead(SkvReadAhead *ahead, PlanState *source);

#endif
