/*
 * blocker.c
 *		Naming the sessions, prepared transactions, slots and standbys that are in the way.
 *
 * The names come from the system views, so the caller learns no more of another
 * session than those would show it.
 */
#include "postgres.h"

#include <signal.h>

#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/lock.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "maintain/blocker.h"
#include "maintain/tables.h"

#define PROCESS_WORDS                                                                              \
	"'process ' || a.pid || coalesce(' (' || nullif(concat_ws(', ',"                               \
	" nullif(a.backend_type, 'client backend'), a.state,"                                          \
	" 'in database ' || quote_ident(nullif(a.datname, current_database()))), '') || ')', '')"

/* A snapshot often only inherits its age from an open transaction, so those come first. */
static const char *const horizon_query =
	"SELECT string_agg(words, ', and ') FROM (SELECT words FROM ("
	" SELECT 'the transaction of ' || " PROCESS_WORDS ", a.backend_xid, 1 FROM pg_stat_activity a"
	"  WHERE a.pid <> pg_backend_pid()"
	" UNION ALL SELECT 'prepared transaction ' || quote_literal(gid), transaction, 1"
	"  FROM pg_prepared_xacts"
	" UNION ALL SELECT 'replication slot ' || quote_ident(slot_name), xmin, 1"
	"  FROM pg_replication_slots"
	" UNION ALL SELECT 'the feedback of standby ' || quote_ident(application_name) ||"
	"  ' (process ' || pid || ')', backend_xmin, 1 FROM pg_stat_replication"
	" UNION ALL SELECT 'the snapshot of ' || " PROCESS_WORDS ", a.backend_xmin, 2"
	"  FROM pg_stat_activity a WHERE a.datname = current_database() AND a.pid <> pg_backend_pid()"
	"  AND NOT coalesce(age(a.backend_xid) >= age($1), false)"
	"  AND a.pid NOT IN (SELECT pid FROM pg_stat_progress_vacuum)"
	" ) h (words, held, rank) WHERE age(held) >= age($1)"
	" ORDER BY rank, age(held) DESC LIMIT 3) oldest";

static const char *const lock_query =
	"WITH locks AS MATERIALIZED (SELECT * FROM pg_locks)"
	"SELECT string_agg(words, ', and ') FROM (SELECT coalesce(" PROCESS_WORDS ","
	" (SELECT 'prepared transaction ' || quote_literal(min(gid)) FROM pg_prepared_xacts p, locks x"
	"  WHERE x.transactionid = p.transaction AND x.virtualtransaction = l.virtualtransaction))"
	" || CASE WHEN l.granted THEN ', which holds ' ELSE ', which awaits ' END || l.mode AS words"
	" FROM locks l LEFT JOIN pg_stat_activity a USING (pid)"
	" WHERE l.locktype = 'relation' AND l.relation = $1 AND l.pid IS DISTINCT FROM pg_backend_pid()"
	" AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())"
	" AND (l.mode = 'AccessExclusiveLock' OR $2 AND l.mode ~ '^(Share|Exclusive)')"
	" ORDER BY l.granted DESC, l.pid LIMIT 3) holders";

/* What a standby's feedback holds has no start, and moves by itself. */
static const char *const lasting_query =
	"SELECT (SELECT held FROM ("
	" SELECT unnest(ARRAY[backend_xid, backend_xmin]) FROM pg_stat_activity"
	"  WHERE datname = current_database() AND pid <> pg_backend_pid() AND xact_start < $1"
	"  AND pid NOT IN (SELECT pid FROM pg_stat_progress_vacuum)"
	" UNION ALL SELECT transaction FROM pg_prepared_xacts WHERE prepared < $1"
	" UNION ALL SELECT xmin FROM pg_replication_slots WHERE NOT active"
	" ) h (held) WHERE held IS NOT NULL ORDER BY age(held) DESC LIMIT 1)";

/* Runs a query that gives one text value, or NULL. */
static char *
ask(const char *query, int nargs, Oid *types, Datum *args)
{
	MemoryContext caller = CurrentMemoryContext;
	int settings = NewGUCNestLevel();
	char *answer;

	set_config_option("search_path", "pg_catalog, pg_temp", PGC_USERSET, PGC_S_SESSION,
					  GUC_ACTION_SAVE, true, 0, false);
	pgstat_clear_snapshot();
	SPI_connect();
	if (SPI_execute_with_args(query, nargs, types, args, NULL, true, 1) != SPI_OK_SELECT)
		elog(ERROR, "could not look for what blocks a rekey");
	answer = SPI_getvalue(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1);
	if (answer != NULL)
		answer = MemoryContextStrdup(caller, answer);
	SPI_finish();
	AtEOXact_GUC(false, settings);
	return answer;
}

char *
skv_name_horizon_holders(TransactionId deleter)
{
	const char *deferral = GetConfigOption("vacuum_defer_cleanup_age", true, false);
	Oid type = XIDOID;
	Datum arg = TransactionIdGetDatum(deleter);
	char *holders = ask(horizon_query, 1, &type, &arg);

	if (holders == NULL && deferral != NULL && strcmp(deferral, "0") != 0)
		return pstrdup("the transactions that vacuum_defer_cleanup_age asks for");
	return holders;
}

char *
skv_name_lasting_holders(TimestampTz since)
{
	Oid type = TIMESTAMPTZOID;
	Datum arg = TimestampTzGetDatum(since);
	char *held = ask(lasting_query, 1, &type, &arg);

	return held != NULL ? skv_name_horizon_holders((TransactionId) strtoul(held, NULL, 10)) : NULL;
}

char *
skv_name_lock_holders(Oid relid, LOCKMODE mode)
{
	Oid types[] = {OIDOID, BOOLOID};
	Datum args[] = {ObjectIdGetDatum(relid), BoolGetDatum(mode != AccessShareLock)};
	char *holders = ask(lock_query, lengthof(args), types, args);

	return psprintf("a lock on %s, behind %s", skv_relation_name(relid),
					holders ? holders : "a session that has since let go of it");
}

static bool
conflicts_with(LOCKMASK held, LOCKMODE mode)
{
	for (LOCKMODE other = AccessShareLock; other <= AccessExclusiveLock; other++)
		if ((held & LOCKBIT_ON(other)) && DoLockModesConflict(other, mode))
			return true;
	return false;
}

/* A vacuum that guards against wraparound yields to no one. */
static bool
is_willing_to_yield(int pid)
{
	const PGPROC *process;
	uint8 flags;

	LWLockAcquire(ProcArrayLock, LW_SHARED);
	process = BackendPidGetProcWithLock(pid);
	flags = process ? process->statusFlags : 0;
	LWLockRelease(ProcArrayLock);
	return (flags & PROC_IS_AUTOVACUUM) && !(flags & PROC_VACUUM_FOR_WRAPAROUND);
}

bool
skv_make_workers_yield(Oid relid, LOCKMODE mode)
{
	LockData *locks = GetLockStatusData();
	bool found = false;
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relid);
	for (int i = 0; i < locks->nelements; i++)
	{
		const LockInstanceData *lock = &locks->locks[i];

		if (memcmp(&lock->locktag, &tag, sizeof(tag)) == 0 && lock->pid != MyProcPid &&
			conflicts_with(lock->holdMask, mode) && is_willing_to_yield(lock->pid))
			found |= kill(lock->pid, SIGINT) == 0;
	}
	pfree(locks->locks);
	pfree(locks);
	return found;
}
