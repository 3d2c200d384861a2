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

#include "catalog/namespace.h"
#include "executor/executor.h"
#include "lib/ilist.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "planner/temp_files.h"
#include "table/whose.h"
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

	if (!skv_spill_is_denied() || is_holder(query))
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

/* `query` is NULL unless it will outlive the call. */
static pg_noinline void
proceed_guarded(SkvCall *call, QueryDesc *query, bool sealed)
{
	ErrorContextCallback explanation = {error_context_stack, explain_refusal, NULL};

	depth++;
	PG_TRY();
	{
		error_context_stack = &explanation;
		skv_spill_deny(sealed || skv_spill_is_denied());
		skv_proceed(call);
		if (query != NULL)
			note_holder(query);
	}
	PG_FINALLY();
	{
		if (--depth == 0)
			skv_spill_deny(false);
	}
	PG_END_TRY();
}

bool
skv_spills_are_guarded(void)
{
	return temp_files != TEMP_FILES_ALLOW;
}

pg_attribute_hot void
skv_guard_query(SkvCall *call)
{
	QueryDesc *query = call->query;

	if (skv_spills_are_guarded())
		proceed_guarded(call, query,
						is_holder(query) || skv_plan_reaches_packs(query->plannedstmt));
	else if (depth > 0)
		proceed_guarded(call, query, false);
	else
		skv_proceed(call);
}

/* Closing a temporary file writes what is left in its buffer. */
void
skv_guard_query_end(SkvCall *call)
{
	if (skv_spills_are_guarded() && is_holder(call->query))
		proceed_guarded(call, NULL, true);
	else
		skv_proceed(call);
}

/* COPY FROM fills transition tables without a plan. */
void
skv_guard_utility(SkvCall *call)
{
	CopyStmt *copy = (CopyStmt *) call->statement->utilityStmt;

	if (skv_spills_are_guarded())
		proceed_guarded(call, NULL,
						IsA(copy, CopyStmt) && copy->relation != NULL &&
							skv_reaches_packs(RangeVarGetRelid(copy->relation, NoLock, true)));
	else
		skv_proceed(call);
}

void
skv_temp_files_init(void)
{
	DefineCustomEnumVariable("securekv.temp_files",
							 "Whether a query on a securekv table may spill to temporary files.",
							 "The executor's temporary files are not encrypted.", &temp_files,
							 TEMP_FILES_ALLOW, choices, PGC_SUSET, 0, NULL, NULL, NULL);
}
