/*
 * temp_files.c
 *		securekv.temp_files: whether a statement on a securekv table may spill.
 *
 * Values travel from an inner query to the statements around it, through
 * functions and their results.  So once any query names a securekv table, or
 * rows of one are decoded, the rule holds until the outermost call of the
 * executor or of a utility command returns; and again whenever a query that was
 * running then resumes.
 * A parallel worker gets the whole range table, and decides for itself.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "executor/executor.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/fd.h"
#include "tcop/utility.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "compat_settings.h"
#include "planner/temp_crypt.h"
#include "planner/temp_files.h"
#include "planner/temp_places.h"
#include "table/whose.h"
#include "tree/spill.h"

enum
{
	TEMP_FILES_ALLOW,
	TEMP_FILES_DENY,
	TEMP_FILES_PROTECTED
};

static const struct config_enum_entry choices[] = {{"allow", TEMP_FILES_ALLOW, false},
												   {"deny", TEMP_FILES_DENY, false},
												   {"protected", TEMP_FILES_PROTECTED, false},
												   {NULL, 0, false}};

/* A query that may hold values of a securekv table.  It lives in the query's memory. */
typedef struct Holder
{
	dlist_node link;
	QueryDesc *query;
	MemoryContextCallback on_end;
} Holder;

static int temp_files = TEMP_FILES_ALLOW;
static int depth;

/* These last until the outermost call returns. */
static bool holds_values;
static char exposure[2 * MAXPGPATH]; /* words for an unprotected directory in its reach, or none */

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

/* Remembers a query that has just run beside such values, whatever the setting is by now. */
static inline void
note_holder(QueryDesc *query)
{
	Holder *holder;

	if (!holds_values || is_holder(query))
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
	if (exposure[0] != '\0')
	{
		errdetail("securekv.temp_files is \"protected\", and %s.", exposure);
		errhint("Raise work_mem, or make that directory a link to one in memory.");
		return;
	}
	errdetail("They would not be encrypted, and securekv.temp_files is \"deny\", which acts as a "
			  "temp_file_limit of 0.");
	errhint("Raise work_mem, or set securekv.temp_files to \"allow\".");
}

static void
note_exposure(const char *words)
{
	if (words != NULL && exposure[0] == '\0')
		snprintf(exposure, sizeof(exposure), "%s", words);
	if (holds_values && exposure[0] != '\0')
		skv_spill_deny(true);
}

/* A function may change the setting, but that lifts nothing that is in force. */
void
skv_guard_values(void)
{
	if (depth == 0 || temp_files == TEMP_FILES_ALLOW)
		return;
	if (temp_files == TEMP_FILES_DENY)
		skv_spill_deny(true);
	else if (!holds_values)
	{
		holds_values = true;
		note_exposure(skv_look_up_places());
	}
	holds_values = true;
}

/* Files that are open in the old places may yet be given values. */
void
skv_temp_tablespaces_change(GucStringAssignHook assign, const char *names, void *extra)
{
	bool matters =
		depth > 0 && (holds_values || temp_files == TEMP_FILES_PROTECTED) && !skv_spill_is_denied();

	if (matters)
		note_exposure(skv_exposed_places());
	assign(names, extra);
	if (matters && holds_values)
		note_exposure(TempTablespacesAreSet() || names[0] == '\0'
						  ? skv_exposed_places()
						  : "temp_tablespaces has changed during the statement");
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
		if (sealed)
			skv_guard_values();

		/* A change of temp_file_limit must not stand. */
		skv_spill_deny(skv_spill_is_denied());
		skv_proceed(call);
		if (query != NULL)
			note_holder(query);
	}
	PG_FINALLY();
	{
		if (--depth == 0)
		{
			skv_spill_deny(false);
			holds_values = false;
			exposure[0] = '\0';
		}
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
skv_temp_files_start(void)
{
	skv_renew_temp_directory(temp_files == TEMP_FILES_PROTECTED &&
							 skv_exposed_place(InvalidOid) != NULL);
}

static bool
has_spilled(void)
{
	const PgStat_StatDBEntry *counts = pgstat_fetch_stat_dbentry(MyDatabaseId);

	return counts != NULL && skv_temp_files_written(counts) > 0;
}

void
skv_check_temp_files(List **findings)
{
	const char *words = skv_look_up_places();

	if (words == NULL || temp_files == TEMP_FILES_DENY)
		return;
	if (temp_files == TEMP_FILES_PROTECTED)
		skv_report(findings,
				   (SkvFinding){SKV_WARNING, "temporary files",
								psprintf("Statements that must spill fail, since %s.", words),
								"Make that directory a link to one in memory."});
	else
		skv_report(findings,
				   (SkvFinding){has_spilled() ? SKV_WARNING : SKV_NOTICE, "temporary files",
								psprintf("Large sorts and hashes spill unprotected, in plaintext "
										 "that no rekey erases: %s.",
										 words),
								"Make that directory a link to one in memory, and set "
								"securekv.temp_files = protected."});
}

void
skv_temp_files_init(void)
{
	skv_temp_places_init();
	DefineCustomEnumVariable("securekv.temp_files",
							 "Whether a query on a securekv table may spill to temporary files.",
							 "The executor's temporary files are not encrypted.", &temp_files,
							 TEMP_FILES_ALLOW, choices, PGC_SUSET, 0, NULL, NULL, NULL);
}
