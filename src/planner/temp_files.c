/*
 * temp_files.c
 *		securekv.temp_files: whether a statement on a securekv table may spill.
 *
 * Values travel from an inner query to the statements around it, through
 * functions and their results.  So once any query names a securekv table,
 * spilling is denied until the outermost call of the executor or of a utility
 * command returns; and again whenever a query that was running then resumes.
 * A parallel worker gets the whole range table, and decides for itself.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "executor/executor.h"
#include "lib/ilist.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "planner/temp_files.h"
#include "tree/spill.h"

enum
{
	TEMP_FILES_ALLOW,
	TEMP_FILES_DENY
};

static const struct config_enum_entry choices[] = {
	{"allow", TEMP_FILES_ALLOW, false}, {"deny", TEMP_FILES_DENY, false}, {NULL, 0, false}};

/* A query that may hold values of a securekv table.  It lives in the query's memory. */
typedef struct Holder
{
	dlist_node link;
	QueryDesc *query;
	MemoryContextCallback on_end;
} Holder;

static int temp_files = TEMP_FILES_ALLOW;
static int depth;
static dlist_head holders = DLIST_STATIC_INIT(holders);

static ExecutorRun_hook_type next_run;
static ExecutorFinish_hook_type next_finish;
static ExecutorEnd_hook_type next_end;
static ProcessUtility_hook_type next_utility;

/* Asks the catalog, since a parallel worker has not yet locked its tables. */
static bool
stores_sealed_rows(Oid relid, bool with_partitions)
{
	HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	bool sealed;
	bool partitioned;
	ListCell *cell;

	if (!HeapTupleIsValid(row))
		return false;
	partitioned = ((Form_pg_class) GETSTRUCT(row))->relkind == RELKIND_PARTITIONED_TABLE;
	sealed = !partitioned && OidIsValid(((Form_pg_class) GETSTRUCT(row))->relam) &&
			 ((Form_pg_class) GETSTRUCT(row))->relam == get_am_oid("securekv", true);
	ReleaseSysCache(row);
	if (partitioned && with_partitions)
		foreach (cell, find_all_inheritors(relid, NoLock, NULL))
			if (stores_sealed_rows(lfirst_oid(cell), false))
				return true;
	return sealed;
}

/* The partitions that rows are routed to are not in the range table. */
static bool
names_sealed_rows(PlannedStmt *plan)
{
	bool writes = plan->commandType != CMD_SELECT || plan->hasModifyingCTE;
	ListCell *cell;

	foreach (cell, plan->rtable)
	{
		RangeTblEntry *rte = lfirst(cell);

		if (rte->rtekind == RTE_RELATION &&
			stores_sealed_rows(rte->relid, writes && rte->rellockmode == RowExclusiveLock))
			return true;
	}
	return false;
}

static bool
is_holder(QueryDesc *query)
{
	dlist_iter holder;

	dlist_foreach (holder, &holders)
	{
		if (dlist_container(Holder, link, holder.cur)->query == query)
			return true;
	}
	return false;
}

static void
forget_holder(void *holder)
{
	dlist_delete(&((Holder *) holder)->link);
}

/* Remembers a query that has just run while spilling was denied, whatever the setting is by now. */
static inline void
note_holder(QueryDesc *query)
{
	Holder *holder;

	if (depth == 0 || !skv_spill_is_denied() || is_holder(query))
		return;
	holder = MemoryContextAlloc(query->estate->es_query_cxt, sizeof(Holder));
	holder->query = query;
	holder->on_end.func = forget_holder;
	holder->on_end.arg = holder;
	MemoryContextRegisterResetCallback(query->estate->es_query_cxt, &holder->on_end);
	dlist_push_head(&holders, &holder->link);
}

/* The message may have been translated, so the error is known by where it was raised. */
static bool
is_refused_write(void)
{
	MemoryContext caller;
	ErrorData *error;
	bool refused;

	if (!skv_spill_is_denied() || geterrcode() != ERRCODE_CONFIGURATION_LIMIT_EXCEEDED)
		return false;
	caller = MemoryContextSwitchTo(TopMemoryContext);
	error = CopyErrorData();
	MemoryContextSwitchTo(caller);
	refused = error->funcname != NULL && strncmp(error->funcname, "FileWrite", 9) == 0;
	FreeErrorData(error);
	return refused;
}

static void
explain_refusal(void *arg pg_attribute_unused())
{
	if (!is_refused_write())
		return;
	errmsg("statement on a securekv table cannot write temporary files");
	errdetail("They would not be encrypted, and securekv.temp_files is \"deny\", which acts as a "
			  "temp_file_limit of 0.");
	errhint("Raise work_mem, or set securekv.temp_files to \"allow\".");
}

static pg_noinline void
run_guarded(void (*run)(void *arg), void *arg, bool sealed)
{
	ErrorContextCallback explanation = {error_context_stack, explain_refusal, NULL};

	depth++;
	PG_TRY();
	{
		error_context_stack = &explanation;
		skv_spill_deny(sealed || skv_spill_is_denied());
		run(arg);
	}
	PG_FINALLY();
	{
		if (--depth == 0)
			skv_spill_deny(false);
	}
	PG_END_TRY();
}

static pg_noinline void
guard_if_sealed(void (*run)(void *arg), void *arg, QueryDesc *query)
{
	run_guarded(run, arg, is_holder(query) || names_sealed_rows(query->plannedstmt));
}

static inline void
guard_query(void (*run)(void *arg), void *arg, QueryDesc *query)
{
	if (temp_files == TEMP_FILES_ALLOW)
		run(arg);
	else
		guard_if_sealed(run, arg, query);
}

typedef struct RunCall
{
	QueryDesc *query;
	ScanDirection direction;
	uint64 count;
	bool once;
} RunCall;

static void
call_run(void *arg)
{
	RunCall *call = arg;

	next_run(call->query, call->direction, call->count, call->once);
	note_holder(call->query);
}

static pg_attribute_hot void
executor_run(QueryDesc *query, ScanDirection direction, uint64 count, bool once)
{
	RunCall call = {query, direction, count, once};

	guard_query(call_run, &call, query);
}

static void
call_finish(void *query)
{
	next_finish(query);
	note_holder(query);
}

static pg_attribute_hot void
executor_finish(QueryDesc *query)
{
	guard_query(call_finish, query, query);
}

static void
call_end(void *query)
{
	next_end(query);
}

/* Closing a temporary file writes what is left in its buffer. */
static pg_attribute_hot void
executor_end(QueryDesc *query)
{
	if (is_holder(query))
		guard_query(call_end, query, query);
	else
		next_end(query);
}

typedef struct UtilityCall
{
	PlannedStmt *plan;
	const char *text;
	bool read_only;
	ProcessUtilityContext context;
	ParamListInfo parameters;
	QueryEnvironment *environment;
	DestReceiver *receiver;
	QueryCompletion *completion;
} UtilityCall;

static void
call_utility(void *arg)
{
	UtilityCall *call = arg;

	next_utility(call->plan, call->text, call->read_only, call->context, call->parameters,
				 call->environment, call->receiver, call->completion);
}

/* COPY FROM fills transition tables without a plan. */
static bool
copies_sealed_rows(Node *statement)
{
	CopyStmt *copy = (CopyStmt *) statement;

	return IsA(statement, CopyStmt) && copy->relation != NULL &&
		   stores_sealed_rows(RangeVarGetRelid(copy->relation, NoLock, true), true);
}

static void
process_utility(PlannedStmt *plan, const char *text, bool read_only, ProcessUtilityContext context,
				ParamListInfo parameters, QueryEnvironment *environment, DestReceiver *receiver,
				QueryCompletion *completion)
{
	UtilityCall call = {plan,		text,		 read_only, context,
						parameters, environment, receiver,	completion};

	if (temp_files == TEMP_FILES_ALLOW)
		call_utility(&call);
	else
		run_guarded(call_utility, &call, copies_sealed_rows(plan->utilityStmt));
}

void
skv_temp_files_init(void)
{
	DefineCustomEnumVariable("securekv.temp_files",
							 "Whether a query on a securekv table may spill to temporary files.",
							 "The executor's temporary files are not encrypted.", &temp_files,
							 TEMP_FILES_ALLOW, choices, PGC_SUSET, 0, NULL, NULL, NULL);
	next_run = ExecutorRun_hook ? ExecutorRun_hook : standard_ExecutorRun;
	ExecutorRun_hook = executor_run;
	next_finish = ExecutorFinish_hook ? ExecutorFinish_hook : standard_ExecutorFinish;
	ExecutorFinish_hook = executor_finish;
	next_end = ExecutorEnd_hook ? ExecutorEnd_hook : standard_ExecutorEnd;
	ExecutorEnd_hook = executor_end;
	next_utility = ProcessUtility_hook ? ProcessUtility_hook : standard_ProcessUtility;
	ProcessUtility_hook = process_utility;
}
