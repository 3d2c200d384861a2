/*
 * recompute.c
 *		Working out again what key a dead row was given in an index.
 *
 * A dead row may be the very one that made an index's expression or predicate
 * fail.  So they run in a subtransaction, and an error is an answer.  It is not
 * logged, since its message may quote the row.
 */
#include "postgres.h"

#include "access/transam.h"
#include "catalog/index.h"
#include "catalog/pg_index.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/try.h"
#include "index/recompute.h"
#include "index/trust.h"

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

/* One row's key being worked out. */
typedef struct Evaluation
{
	SkvRecomputer *recomputer;
	TupleTableSlot *row;
	SkvEntry *key;
	MemoryContext keep; /* for the key */
	SkvRecomputed result;
} Evaluation;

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

static bool
evaluates(const SkvRecomputer *recomputer)
{
	return recomputer->has_expressions || (recomputer->partial && !recomputer->exact);
}

bool
skv_recomputer_is_trusted(const SkvRecomputer *recomputer)
{
	Relation rel = recomputer->index->rel;

	return !evaluates(recomputer) ||
		   (skv_expression_is_trusted(skv_index_as_written(rel, Anum_pg_index_indexprs)) &&
			skv_expression_is_trusted(skv_index_as_written(rel, Anum_pg_index_indpred)));
}

static void
prepare_expressions(SkvRecomputer *recomputer)
{
	MemoryContext caller = MemoryContextSwitchTo(recomputer->context);
	Relation rel = recomputer->index->rel;

	recomputer->info = BuildIndexInfo(rel);
	recomputer->estate = CreateExecutorState();
	recomputer->predicate = ExecPrepareQual(recomputer->info->ii_Predicate, recomputer->estate);
	recomputer->predicate_is_built_in =
		!calls_users_function(skv_index_as_written(rel, Anum_pg_index_indpred), NULL);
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

static void
evaluate_step(void *arg)
{
	Evaluation *step = arg;

	step->result = evaluate(step->recomputer, step->row, step->key, step->keep);

	/* What functions hold open belongs to the subtransaction. */
	ReScanExprContext(GetPerTupleExprContext(step->recomputer->estate));
}

static SkvRecomputed
evaluate_guarded(SkvRecomputer *recomputer, TupleTableSlot *row, SkvEntry *key)
{
	Evaluation evaluation = {
		.recomputer = recomputer, .row = row, .key = key, .keep = CurrentMemoryContext};

	/* A failure to read the row is not the expression's, and must not be swallowed. */
	slot_getallattrs(row);
	if (skv_try(evaluate_step, &evaluation) == NULL)
		return evaluation.result;
	recomputer->estate = NULL;
	MemoryContextReset(recomputer->context);
	return SKV_KEY_UNAVAILABLE;
}

SkvRecomputed
skv_recompute_key(SkvRecomputer *recomputer, TupleTableSlot *row, SkvEntry *key)
{
	const SkvIndex *index = recomputer->index;
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];

	if (evaluates(recomputer))
		return evaluate_guarded(recomputer, row, key);

	/* Looking for the key costs less than the predicate would, and cannot be wrong. */
	for (int i = 0; i < index->nkeycolumns; i++)
		values[i] = slot_getattr(row, index->rel->rd_index->indkey.values[i], &isnull[i]);
	*key = keep_key(index, row, values, isnull, CurrentMemoryContext);
	return recomputer->partial ? SKV_KEY_POSSIBLE : SKV_KEY_INDEXED;
}
