/*
 * expiry.c
 *		An ordinary DELETE, with its triggers, foreign keys and policies.
 *
 * The owner's code runs in a worker that belongs to a superuser.  So it runs as
 * a restricted operation, its settings are rolled back, and no trigger is left
 * to fire at commit, when the owner's identity has been put off again.  Each
 * statement is a subtransaction, since an error only means that a row is held.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "base/scratch.h"
#include "base/try.h"
#include "maintain/expiry.h"
#include "maintain/tables.h"

#define FETCH_ROWS 10000

/* A cascade or a trigger may wait for a lock.  Once rows are being held, it may do so for each. */
#define FIRST_LOCK_WAIT "100ms"
#define LATER_LOCK_WAIT "1ms"

typedef struct Statement
{
	const SkvExpiry *expiry;
	int security; /* flags for the security context */

	SkvExpiredRow report;
	void *arg;

	const ItemPointerData *tids;
	int count;
	int64 deleted;
	void (*run)(struct Statement *statement);
} Statement;

static Oid argument_types[] = {TIMESTAMPTZOID, INTERVALOID, TIDARRAYOID};

static char *
expired(const SkvExpiry *expiry)
{
	return psprintf("%s OPERATOR(pg_catalog.<) ($1 OPERATOR(pg_catalog.-) $2)",
					quote_identifier(get_attname(RelationGetRelid(expiry->table),
												 expiry->options->retain_column, false)));
}

static void
run_as_owner(void *arg)
{
	Statement *statement = arg;
	int settings;
	int context;
	Oid user;

	GetUserIdAndSecContext(&user, &context);
	SetUserIdAndSecContext(statement->expiry->table->rd_rel->relowner,
						   context | statement->security | SECURITY_LOCAL_USERID_CHANGE |
							   SECURITY_RESTRICTED_OPERATION);
	settings = NewGUCNestLevel();
	SPI_connect();
	statement->run(statement);
	SPI_finish();
	AtEOXact_GUC(false, settings);
	SetUserIdAndSecContext(user, context);
}

/* The detail would name the row's key. */
static void
keep_error(SkvRetentionError *kept, const ErrorData *error)
{
	const char *message = error->message != NULL ? error->message : "";

	if (kept->code != 0)
		return;
	kept->code = error->sqlerrcode;
	strlcpy(kept->message, message,
			pg_mbcliplen(message, (int) strlen(message), sizeof(kept->message) - 1) + 1);
}

/* A cancellation is the worker's cue to yield, and is passed on. */
static bool
attempt(Statement *statement, void (*run)(Statement *statement))
{
	MemoryContext caller = skv_enter_scratch();
	ErrorData *error;

	statement->run = run;
	error = skv_try(run_as_owner, statement);
	if (error != NULL)
		keep_error(statement->expiry->error, error);
	skv_leave_scratch(caller);
	return error == NULL;
}

static void
run_search(Statement *statement)
{
	const SkvExpiry *expiry = statement->expiry;
	Datum arguments[] = {TimestampTzGetDatum(expiry->now),
						 PointerGetDatum(&expiry->options->retain)};
	Portal cursor = SPI_cursor_open_with_args(
		NULL,
		psprintf("SELECT ctid FROM ONLY %s WHERE %s",
				 skv_relation_name(RelationGetRelid(expiry->table)), expired(expiry)),
		lengthof(arguments), argument_types, arguments, NULL, false, CURSOR_OPT_NO_SCROLL);

	do
	{
		SPI_cursor_fetch(cursor, true, FETCH_ROWS);
		for (uint64 i = 0; i < SPI_processed; i++)
		{
			bool isnull;

			statement->report(statement->arg,
							  (ItemPointer) DatumGetPointer(SPI_getbinval(
								  SPI_tuptable->vals[i], SPI_tuptable->tupdesc, 1, &isnull)));
		}
		SPI_freetuptable(SPI_tuptable);
	} while (SPI_processed == FETCH_ROWS);
	SPI_cursor_close(cursor);
}

bool
skv_expiry_find(const SkvExpiry *expiry, SkvExpiredRow report, void *arg)
{
	Statement statement = {
		.expiry = expiry, .security = SECURITY_NOFORCE_RLS, .report = report, .arg = arg};

	return attempt(&statement, run_search);
}

/* FOR UPDATE SKIP LOCKED would ask for the right to update, and for its policies. */
static Datum
lock_rows(const Statement *statement)
{
	Relation table = statement->expiry->table;
	BlockNumber nblocks = RelationGetNumberOfBlocks(table);
	TupleTableSlot *slot = table_slot_create(table, NULL);
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());
	Datum *locked = palloc(statement->count * sizeof(Datum));
	int count = 0;

	for (int i = 0; i < statement->count; i++)
	{
		ItemPointerData tid = statement->tids[i];
		TM_FailureData failure;

		CHECK_FOR_INTERRUPTS();
		if (ItemPointerGetBlockNumber(&tid) < nblocks &&
			table_tuple_fetch_row_version(table, &tid, snapshot, slot) &&
			table_tuple_lock(table, &tid, snapshot, slot, GetCurrentCommandId(true),
							 LockTupleExclusive, LockWaitSkip, 0, &failure) == TM_Ok)
			locked[count++] = PointerGetDatum(&statement->tids[i]);
	}
	UnregisterSnapshot(snapshot);
	ExecDropSingleTupleTableSlot(slot);
	return PointerGetDatum(
		construct_array(locked, count, TIDOID, sizeof(ItemPointerData), false, TYPALIGN_SHORT));
}

/* A TID may have passed to another row, so the age is tested again; but in a way that no index
 * serves. */
static void
run_delete(Statement *statement)
{
	const SkvExpiry *expiry = statement->expiry;
	Datum arguments[] = {TimestampTzGetDatum(expiry->now),
						 PointerGetDatum(&expiry->options->retain), (Datum) 0};
	char *command =
		psprintf("DELETE FROM ONLY %s WHERE ctid OPERATOR(pg_catalog.=) ANY ($3) AND (%s) IS TRUE",
				 skv_relation_name(RelationGetRelid(expiry->table)), expired(expiry));
	int result;

	set_config_option("lock_timeout", expiry->error->code == 0 ? FIRST_LOCK_WAIT : LATER_LOCK_WAIT,
					  PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	result = SPI_execute("SET CONSTRAINTS ALL IMMEDIATE", false, 0);
	arguments[2] = lock_rows(statement);
	if (result >= 0)
		result = SPI_execute_with_args(command, lengthof(arguments), argument_types, arguments,
									   NULL, false, 0);
	if (result < 0)
		elog(ERROR, "could not delete expired rows: %s", SPI_result_code_string(result));
	statement->deleted = result == SPI_OK_DELETE ? (int64) SPI_processed : 0;
}

int64
skv_expiry_delete(const SkvExpiry *expiry, const ItemPointerData *tids, int count)
{
	Statement statement = {.expiry = expiry, .tids = tids, .count = count};

	return attempt(&statement, run_delete) ? statement.deleted : -1;
}
