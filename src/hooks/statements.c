/*
 * statements.c
 *		What runs around the executor and around utility commands.
 *
 * A statement that does not concern us goes straight to the server, or to the extension that was
 * loaded before us.  Any other passes through the layers that are listed here.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "executor/executor.h"

#include "base/call.h"
#include "bulk/backlog.h"
#include "bulk/insert.h"
#include "compat_executor.h"
#include "ddl/index_queries.h"
#include "ddl/index_statements.h"
#include "ddl/utility.h"
#include "hooks/hooks.h"
#include "hooks/scrubbing.h"
#include "maintain/restore.h"
#include "planner/explain_objects.h"
#include "planner/temp_files.h"
#include "table/whose.h"

static ExecutorStart_hook_type next_start;
static ExecutorRun_hook_type next_run;
static ExecutorFinish_hook_type next_finish;
static ExecutorEnd_hook_type next_end;
static ProcessUtility_hook_type next_utility;

/* Some call is between its first layer and its last. */
static bool inside = false;

static void
server_start(SkvCall *call)
{
	next_start(call->query, call->flags);
}

static void
server_run(SkvCall *call)
{
	next_run(call->query, call->direction, call->count SKV_ONCE_ARGUMENT(call->once));
}

static void
server_finish(SkvCall *call)
{
	next_finish(call->query);
}

static void
server_end(SkvCall *call)
{
	next_end(call->query);
}

static void
server_utility(SkvCall *call)
{
	next_utility(call->statement, call->text, call->read_only_tree, call->context, call->parameters,
				 call->environment, call->destination, call->completion);
}

/* The layers, from the outermost. */
static const SkvLayer start_layers[] = {
	skv_store_backlog_first, /* an outer COPY or INSERT may have held rows back */
	skv_disguise_start,		 /* row comparisons and ON CONFLICT insist on btrees */
	skv_scrub_spills,
	server_start,
};

static const SkvLayer run_layers[] = {
	skv_guard_query,  /* securekv.temp_files */
	skv_run_in_bulk,  /* INSERT ... SELECT and CREATE TABLE AS */
	skv_disguise_run, /* scans that start again to recheck a row */
	skv_scrub_spills, /* stale memory in what other tables spill */
	server_run,
};

static const SkvLayer finish_layers[] = {
	skv_guard_query,
	skv_disguise_finish,
	server_finish,
};

static const SkvLayer end_layers[] = {
	skv_scrub_afterwards,
	skv_guard_query_end,
	server_end,
};

static const SkvLayer utility_layers[] = {
	skv_scrub_utility, /* what earlier statements have left in memory */
	skv_store_backlog_first,
	skv_guard_utility,		   /* securekv.temp_files */
	skv_explain_objects,	   /* requests to object stores */
	skv_follow_restore,		   /* retention waits for a restore */
	skv_ddl_run,			   /* options, rewrites and refusals */
	skv_adapt_index_statement, /* statements that name our index methods, or insist on btrees */
	skv_scrub_spills,
	skv_scrub_afterwards, /* what the statement leaves, before the layers above go on */
	server_utility,
};

static pg_noinline void
enter(SkvCall *call)
{
	bool was_inside = inside;

	inside = true;
	PG_TRY();
	{
		skv_proceed(call);
	}
	PG_FINALLY();
	{
		inside = was_inside;
	}
	PG_END_TRY();
}

/* Values can pass between our statements and those that they run, or that run them. */
static inline bool
sees_everything(void)
{
	return inside || skv_spills_are_guarded();
}

static inline bool
query_concerns_us(const QueryDesc *query)
{
	return sees_everything() || skv_plan_reaches_packs(query->plannedstmt);
}

/* What is not listed may change a schema, and so reach our tables from any object. */
static bool
utility_concerns_us(Node *tree)
{
	switch (nodeTag(tree))
	{
		case T_CopyStmt:
			return sees_everything() || (((CopyStmt *) tree)->relation != NULL &&
										 skv_reaches_packs(RangeVarGetRelid(
											 ((CopyStmt *) tree)->relation, NoLock, true)));
		case T_VariableSetStmt:
			return sees_everything() || skv_restore_heeds((VariableSetStmt *) tree);
		case T_CallStmt:
		case T_CheckPointStmt:
		case T_ClosePortalStmt:
		case T_ConstraintsSetStmt:
		case T_DeallocateStmt:
		case T_DeclareCursorStmt:
		case T_DoStmt:
		case T_ExecuteStmt:
		case T_FetchStmt:
		case T_ListenStmt:
		case T_LockStmt:
		case T_NotifyStmt:
		case T_PrepareStmt:
		case T_TransactionStmt:
		case T_UnlistenStmt:
		case T_VariableShowStmt:
			return sees_everything();
		default:
			return true;
	}
}

static pg_attribute_hot void
on_start(QueryDesc *query, int flags)
{
	if (query_concerns_us(query))
		enter(&(SkvCall){.next = start_layers, .query = query, .flags = flags});
	else
		next_start(query, flags);
}

static pg_attribute_hot void
on_run(QueryDesc *query, ScanDirection direction, uint64 count SKV_ONCE_PARAMETER)
{
	if (query_concerns_us(query))
		enter(&(SkvCall){.next = run_layers,
						 .query = query,
						 .direction = direction,
						 .count = count,
						 .once = SKV_ONCE});
	else
		next_run(query, direction, count SKV_ONCE_ARGUMENT(once));
}

/* A cursor may be closed in a failed transaction, where no catalog can be read. */
static pg_attribute_hot void
on_finish(QueryDesc *query)
{
	if (IsTransactionState() && query_concerns_us(query))
		enter(&(SkvCall){.next = finish_layers, .query = query});
	else
		next_finish(query);
}

static pg_attribute_hot void
on_end(QueryDesc *query)
{
	if (sees_everything())
		enter(&(SkvCall){.next = end_layers, .query = query});
	else
		next_end(query);
}

static void
on_utility(PlannedStmt *statement, const char *text, bool read_only_tree,
		   ProcessUtilityContext context, ParamListInfo parameters, QueryEnvironment *environment,
		   DestReceiver *destination, QueryCompletion *completion)
{
	SkvCall call = {.next = utility_layers,
					.statement = statement,
					.text = text,
					.read_only_tree = read_only_tree,
					.context = context,
					.parameters = parameters,
					.environment = environment,
					.destination = destination,
					.completion = completion};

	if (utility_concerns_us(statement->utilityStmt))
		enter(&call);
	else
		server_utility(&call);
}

void
skv_hook_statements(void)
{
	next_start = ExecutorStart_hook ? ExecutorStart_hook : standard_ExecutorStart;
	ExecutorStart_hook = on_start;
	next_run = ExecutorRun_hook ? ExecutorRun_hook : standard_ExecutorRun;
	ExecutorRun_hook = on_run;
	next_finish = ExecutorFinish_hook ? ExecutorFinish_hook : standard_ExecutorFinish;
	ExecutorFinish_hook = on_finish;
	next_end = ExecutorEnd_hook ? ExecutorEnd_hook : standard_ExecutorEnd;
	ExecutorEnd_hook = on_end;
	next_utility = ProcessUtility_hook ? ProcessUtility_hook : standard_ProcessUtility;
	ProcessUtility_hook = on_utility;
}
