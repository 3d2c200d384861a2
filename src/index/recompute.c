/*
 * recompute.c
 *		Working out again what key a dead row was given in an index.
 *
 * Index expressions and predicates are users' code, and a dead row may be the
 * very one that made them fail.  They run in a subtransaction, and an error is
 * an answer.  It is not logged, since its message may quote the row.
 */
#include "postgres.h"

#include "access/transam.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "catalog/pg_index.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/resowner.h"
#include "utils/syscache.h"

#include "index/recompute.h"

struct SkvRecomputer
{
	SkvIndex *index;
	bool has_expressions;
	bool partial;
	bool exact;
	MemoryContext context; /* of what follows; emptied after an error */
	EState *estate;		   /* NULL until the expressions are prepared */
	IndexInfo *info;
	ExprState *predicate;
	bool predicate_is_built_in;
};

/* Arrays, records and ranges compare by the classes and collations of what they contain. */
static bool
has_built_in_order(Relation rel, int column)
{
	Oid type = rel->rd_opcintype[column];

	return rel->rd_opfamily[column] < FirstNormalObjectId && type < FirstNormalObjectId &&
		   (type == ANYENUMOID || get_typtype(type) != TYPTYPE_PSEUDO);
}

SkvRecomputer *
skv_recomputer_begin(SkvIndex *index)
{
	SkvRecomputer *recomputer = palloc0(sizeof(SkvRecomputer));
	HeapTuple definition = index->rel->rd_indextuple;

	recomputer->index = index;
	recomputer->has_expressions = !heap_attisnull(definition, Anum_pg_index_indexprs, NULL);
	recomputer->partial = !heap_attisnull(definition, Anum_pg_index_indpred, NULL);
	recomputer->exact = !recomputer->has_expressions;
	for (int i = 0; i < index->nkeycolumns; i++)
		recomputer->exact &= has_built_in_order(index->rel, i);
	recomputer->context = AllocSetContextCreate(CurrentMemoryContext, "securekv index expressions",
												ALLOCSET_DEFAULT_SIZES);
	return recomputer;
}

bool
skv_recomputer_is_exact(const SkvRecomputer *recomputer)
{
	return recomputer->exact;
}

static bool
is_users_function(Oid function, void *context)
{
	return function >= FirstNormalObjectId;
}

static bool
calls_users_function(Node *node, void *context)
{
	return node != NULL && (check_functions_in_node(node, is_users_function, context) ||
							expression_tree_walker(node, calls_users_function, context));
}

/* The predicate as it was written: the relation cache has it with SQL functions inlined. */
static Node *
stored_predicate(Relation rel)
{
	bool isnull;
	Datum source = SysCacheGetAttr(INDEXRELID, rel->rd_indextuple, Anum_pg_index_indpred, &isnull);

	return isnull ? NULL : stringToNode(TextDatumGetCString(source));
}

static void
prepare_expressions(SkvRecomputer *recomputer)
{
	MemoryContext caller = MemoryContextSwitchTo(recomputer->context);
	Relation rel = recomputer->index->rel;

	recomputer->info = BuildIndexInfo(rel);
	recomputer->estate = CreateExecutorState();
	recomputer->predicate = ExecPrepareQual(recomputer->info->ii_Predicate, recomputer->estate);
	recomputer->predicate_is_built_in = !calls_users_function(stored_predicate(rel), NULL);
	MemoryContextSwitchTo(caller);
}

/* Forms a key in the current memory context, and keeps a copy in `keep`. */
static SkvEntry
keep_key(const SkvIndex *index, TupleTableSlot *row, const Datum *values, bool *isnull,
		 MemoryContext keep)
{
	MemoryContext caller;
	SkvIndexEntry made;
	SkvEntry key;

	for (int i = index->nkeycolumns; i < index->ncolumns; i++)
		isnull[i] = true;
	skv_index_form(index, &made, values, isnull, &row->tts_tid);
	made.entry.nfields = index->tree.nkeys;

	caller = MemoryContextSwitchTo(keep);
	key = skv_entry_copy(&made.entry);
	MemoryContextSwitchTo(caller);
	return key;
}

static SkvRecomputed
evaluate(SkvRecomputer *recomputer, TupleTableSlot *row, SkvEntry *key, MemoryContext keep)
{
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];
	ExprContext *expressions;
	bool included;

	if (recomputer->estate == NULL)
		prepare_expressions(recomputer);
	expressions = GetPerTupleExprContext(recomputer->estate);
	ResetExprContext(expressions);
	expressions->ecxt_scantuple = row;
	MemoryContextSwitchTo(expressions->ecxt_per_tuple_memory);

	/* A function that only claims to be immutable may have said otherwise at the time. */
	included = ExecQual(recomputer->predicate, expressions);
	if (!included && recomputer->predicate_is_built_in)
		return SKV_KEY_NONE;
	FormIndexDatum(recomputer->info, row, recomputer->estate, values, isnull);
	*key = keep_key(recomputer->index, row, values, isnull, keep);
	return included ? SKV_KEY_INDEXED : SKV_KEY_POSSIBLE;
}

static SkvRecomputed
evaluate_guarded(SkvRecomputer *recomputer, TupleTableSlot *row, SkvEntry *key)
{
	MemoryContext caller = CurrentMemoryContext;
	ResourceOwner owner = CurrentResourceOwner;
	volatile SkvRecomputed result = SKV_KEY_UNAVAILABLE;

	/* A failure to read the row is not the expression's, and must not be swallowed. */
	slot_getallattrs(row);

	BeginInternalSubTransaction(NULL);
	PG_TRY();
	{
		result = evaluate(recomputer, row, key, caller);

		/* What functions hold open belongs to the subtransaction. */
		ReScanExprContext(GetPerTupleExprContext(recomputer->estate));
		MemoryContextSwitchTo(caller);
		ReleaseCurrentSubTransaction();
	}
	PG_CATCH();
	{
		ErrorData *error;

		MemoryContextSwitchTo(recomputer->context);
		error = CopyErrorData();
		FlushErrorState();
		RollbackAndReleaseCurrentSubTransaction();
		MemoryContextSwitchTo(caller);
		CurrentResourceOwner = owner;
		if (error->sqlerrcode == ERRCODE_QUERY_CANCELED)
			ReThrowError(error);

		result = SKV_KEY_UNAVAILABLE;
		recomputer->estate = NULL;
		MemoryContextReset(recomputer->context);
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	CurrentResourceOwner = owner;
	return result;
}

SkvRecomputed
skv_recompute_key(SkvRecomputer *recomputer, TupleTableSlot *row, SkvEntry *key)
{
	const SkvIndex *index = recomputer->index;
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];

	if (recomputer->has_expressions || (recomputer->partial && !recomputer->exact))
		return evaluate_guarded(recomputer, row, key);

	/* Looking for the key costs less than the predicate would, and cannot be wrong. */
	for (int i = 0; i < index->nkeycolumns; i++)
		values[i] = slot_getattr(row, index->rel->rd_index->indkey.values[i], &isnull[i]);
	*key = keep_key(index, row, values, isnull, CurrentMemoryContext);
	return recomputer->partial ? SKV_KEY_POSSIBLE : SKV_KEY_INDEXED;
}
