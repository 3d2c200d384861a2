/*
 * source.c
 *		Asking a standby, through the server's own libpqwalreceiver.  sql/repair_source.c answers.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "commands/dbcommands.h"
#include "executor/tuptable.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/nap.h"
#include "base/scratch.h"
#include "base/try.h"
#include "base/version.h"
#include "compat.h"
#include "compat_repair.h"
#include "repair/mark.h"
#include "repair/source.h"

#define POLL_MS 20
#define MAX_TRIES 5

struct SkvSource
{
	MemoryContext context;
	const char *conninfo;
	WalReceiverConn *connection; /* NULL between two */
	MemoryContextCallback cleanup;
	const char *schema; /* the extension's, quoted */
	const char *unfit;
	char proof[512]; /* SQL that shows it to be past our last mark; empty until it is */

	/* The last run of digests; `count` is less than a run at the end of the file. */
	Oid relation;
	BlockNumber first;
	size_t count;
	uint64 digests[SKV_DIGEST_RUN];
};

int skv_repair_timeout_ms = 30000;

void
skv_source_init(void)
{
	DefineCustomIntVariable("securekv.repair_timeout",
							"Time that a repair waits for its source to catch up.",
							"It waits as long for a rekey to end, and for a lock on the source.",
							&skv_repair_timeout_ms, skv_repair_timeout_ms, 1, PG_INT32_MAX,
							PGC_SUSET, GUC_UNIT_MS, NULL, NULL, NULL);
}

static void
disconnect(void *arg)
{
	SkvSource *source = arg;

	if (source->connection != NULL)
		walrcv_disconnect(source->connection);
	source->connection = NULL;
}

static void
connect_to(SkvSource *source)
{
	MemoryContext caller = MemoryContextSwitchTo(source->context);
	char *problem;

	source->connection = skv_connect(source->conninfo, "securekv_repair", &problem);
	MemoryContextSwitchTo(caller);
	if (source->connection == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_SQLCLIENT_UNABLE_TO_ESTABLISH_SQLCONNECTION),
				 errmsg("could not connect to the source of the repair"),
				 errdetail_internal("%s", problem),
				 errdetail_log("The reason went to the client alone, as it may quote a password."),
				 errhint("The role needs REPLICATION, and pg_hba.conf must admit it to this "
						 "database.")));
}

/*
 * Replay may cancel a query on a standby, or end its session.  A new connection may reach another
 * server, so it gives no row unless that too is past our mark.
 */
static WalRcvExecResult *
run_query(SkvSource *source, Oid type, const char *expression)
{
	for (int tries = 1;; tries++)
	{
		char *query = psprintf("SELECT %s", expression);
		WalRcvExecResult *result;

		if (source->connection == NULL)
		{
			connect_to(source);
			query = psprintf("SET lock_timeout = %d; %s WHERE %s", skv_repair_timeout_ms, query,
							 source->proof[0] != '\0' ? source->proof : "true");
		}
		result = walrcv_exec(source->connection, query, 1, &type);
		if (result->status == WALRCV_OK_TUPLES && tuplestore_tuple_count(result->tuplestore) == 1)
			return result;
		disconnect(source);
		if (tries == MAX_TRIES || result->sqlstate == ERRCODE_LOCK_NOT_AVAILABLE)
			ereport(ERROR,
					(errcode(ERRCODE_CONNECTION_FAILURE),
					 errmsg("the source of the repair could not answer"),
					 errdetail_internal("%s", result->err != NULL ? result->err
																  : "It is no longer up to date."),
					 errhint("It must be a standby of this server, with this release of securekv, "
							 "and the connection must be to this database.")));
		walrcv_clear_result(result);
	}
}

/* Asks for one value.  Bytes are copied into the current memory context. */
static NullableDatum
ask(SkvSource *source, Oid type, const char *expression)
{
	MemoryContext caller = skv_enter_scratch();
	WalRcvExecResult *result = run_query(source, type, expression);
	NullableDatum answer = {.isnull = true};
	TupleTableSlot *slot = MakeSingleTupleTableSlot(result->tupledesc, &TTSOpsMinimalTuple);

	if (tuplestore_gettupleslot(result->tuplestore, true, false, slot))
		answer.value = slot_getattr(slot, 1, &answer.isnull);
	if (!answer.isnull && type == BYTEAOID)
	{
		MemoryContext scratch = MemoryContextSwitchTo(caller);

		answer.value = PointerGetDatum(DatumGetByteaPCopy(answer.value));
		MemoryContextSwitchTo(scratch);
	}
	ExecDropSingleTupleTableSlot(slot);
	walrcv_clear_result(result);
	skv_leave_scratch(caller);
	return answer;
}

/* Copies an answer of bytes, and gives their number; 0 if it is null or too long. */
static size_t
ask_bytes(SkvSource *source, char *call, void *out, size_t room)
{
	NullableDatum answer = ask(source, BYTEAOID, call);
	bytea *bytes = answer.isnull ? NULL : DatumGetByteaP(answer.value);
	size_t len = bytes == NULL || VARSIZE(bytes) - VARHDRSZ > room ? 0 : VARSIZE(bytes) - VARHDRSZ;

	if (bytes != NULL)
	{
		memcpy(out, VARDATA(bytes), len);
		pfree(bytes);
	}
	pfree(call);
	return len;
}

static void
check_syntax(void *conninfo)
{
	skv_check_conninfo(conninfo);
}

/* A standby's primary_conninfo names no database.  In a list of settings the last one wins. */
static const char *
with_this_database(const char *conninfo)
{
	StringInfo full = makeStringInfo();

	if (strncmp(conninfo, "postgresql://", 13) == 0 || strncmp(conninfo, "postgres://", 11) == 0)
		return conninfo;
	appendStringInfoString(full, "dbname='");
	for (const char *c = get_database_name(MyDatabaseId); *c != '\0'; c++)
		appendStringInfo(full, "%s%c", *c == '\'' || *c == '\\' ? "\\" : "", *c);
	appendStringInfo(full, "' %s", conninfo);
	return full->data;
}

SkvSource *
skv_source_open(const char *conninfo)
{
	SkvSource *source = palloc0(sizeof(SkvSource));

	/* libpq's complaints quote what it could not parse, which may be part of a password. */
	load_file("libpqwalreceiver", false);
	if (skv_try(check_syntax, unconstify(char *, conninfo)) != NULL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("the source of the repair is not a valid connection string"),
						errhint("Write it as \"host=standby user=replicator\", or as a URI.")));
	source->context = CurrentMemoryContext;
	source->conninfo = with_this_database(conninfo);
	source->schema = quote_identifier(get_namespace_name(skv_extension_schema()));
	source->cleanup = (MemoryContextCallback){.func = disconnect, .arg = source};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, &source->cleanup);
	return source;
}

static char *
call_for_standing(const SkvSource *source, SkvWalMark mark)
{
	return psprintf("%s.securekv_source_standing('" INT64_FORMAT "', '%u', '%X/%X', '%X/%X', "
					"'" INT64_FORMAT "')",
					source->schema, (int64) mark.system, mark.database, LSN_FORMAT_ARGS(mark.start),
					LSN_FORMAT_ARGS(mark.end), (int64) mark.nonce);
}

static int
ask_standing(SkvSource *source, const char *call)
{
	NullableDatum answer = ask(source, INT4OID, call);

	return answer.isnull ? SKV_OTHER_HISTORY : DatumGetInt32(answer.value);
}

static const char *
words_for(int standing)
{
	switch (standing)
	{
		case SKV_CAUGHT_UP:
			return NULL;
		case SKV_BEHIND:
			return "The source is behind: it did not replay this server's WAL in time.";
		case SKV_NO_STANDBY:
			return "The source is not a standby: it has a history of its own.";
		case SKV_OTHER_DATABASE:
			return "The source's connection string names another database.";
		default:
			return "The source is of another history.";
	}
}

const char *
skv_source_catch_up(SkvSource *source)
{
	TimestampTz deadline =
		TimestampTzPlusMilliseconds(GetCurrentTimestamp(), skv_repair_timeout_ms);
	char *call;
	int standing;

	if (source->unfit != NULL)
		return source->unfit;
	source->relation = InvalidOid;
	source->proof[0] = '\0';
	call = call_for_standing(source, skv_mark_wal());
	while ((standing = ask_standing(source, call)) == SKV_BEHIND &&
		   GetCurrentTimestamp() < deadline)
		skv_nap(POLL_MS);
	snprintf(source->proof, sizeof(source->proof), "%s = %d", call, SKV_CAUGHT_UP);
	return source->unfit = words_for(standing);
}

bool
skv_source_digest(SkvSource *source, Relation rel, BlockNumber block, uint64 *digest)
{
	BlockNumber first = block - block % SKV_DIGEST_RUN;

	if (source->relation != RelationGetRelid(rel) || source->first != first)
	{
		char *call = psprintf("%s.securekv_source_digests('%u', %u)", source->schema,
							  RelationGetRelid(rel), first);

		source->count =
			ask_bytes(source, call, source->digests, sizeof(source->digests)) / sizeof(uint64);
		source->relation = RelationGetRelid(rel);
		source->first = first;
	}
	*digest = block - first < source->count ? source->digests[block - first] : SKV_BLANK_DIGEST;
	return block - first < source->count;
}

SkvPageCopy *
skv_source_page(SkvSource *source, Relation rel, BlockNumber block)
{
	SkvPageCopy *copy = palloc0(sizeof(SkvPageCopy));
	char *call =
		psprintf("%s.securekv_source_page('%u', %u)", source->schema, RelationGetRelid(rel), block);

	if (ask_bytes(source, call, copy->page.data, BLCKSZ) != BLCKSZ)
		copy->fault = "The source cannot read it.";
	skv_appraise_copy(rel, block, copy);
	return copy;
}
