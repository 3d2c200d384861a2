/*
 * visit.c
 *		The order of a worker's chores, and those that concern keys.
 *
 * A worker's rekey waits for no snapshot.  It erases what is behind the horizon
 * when it starts, and a request stays until the horizon has passed it.  So a
 * stream of overlapping queries delays an erasure, but cannot starve it.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "utils/timestamp.h"

#include "audit/ledger.h"
#include "keyring/keyring.h"
#include "keyring/upkeep.h"
#include "keystore/settings.h"
#include "maintain/chore.h"
#include "maintain/offloading.h"
#include "maintain/rekey.h"
#include "maintain/requests.h"
#include "maintain/settings.h"
#include "maintain/statement.h"
#include "maintain/tables.h"
#include "maintain/upkeep.h"
#include "table/access.h"
#include "table/purge.h"

/* How long a worker's rekey waits for locks and for the store. */
#define REKEY_WAIT_MS 1000

/* While the backup window is open, the store is looked at about this many times. */
#define LOOKS_PER_WINDOW 20

typedef struct Database
{
	MemoryContext memory;
	bool workable; /* it is a primary, with the extension and the key */
	SkvKeyringStatus keyring;
	SkvRequests requests;
	List *tables;
	bool awaits_erasure;
	bool will_await; /* it has dead rows that a snapshot still needs */
} Database;

static void
schedule_store(SkvVisit *visit, const SkvKeyringStatus *keyring)
{
	int64 window = skv_backup_window * USECS_PER_SEC;

	if (keyring->store_generation < keyring->due_generation || keyring->degraded ||
		keyring->due_generation >= keyring->complete_generation)
		visit->held_up = true;
	else if (keyring->complete_generation == keyring->due_generation + 1)
		skv_revisit_at(visit, keyring->last_rekey + window);
	else
		skv_revisit_at(visit, GetCurrentTimestamp() + window / LOOKS_PER_WINDOW);
}

/* The strings of database->keyring do not outlive this. */
static void
tend_keyring(const SkvChore *chore)
{
	Database *database = chore->arg;
	const char *left = skv_keyring_tend();

	if (!skv_requests_exist() || !skv_keyring_status(&database->keyring))
		return;
	if (database->keyring.problem != NULL)
	{
		chore->visit->held_up = true;
		return;
	}
	if (left != NULL || database->keyring.degraded)
		schedule_store(chore->visit, &database->keyring);
	skv_ledger_note_erasure();
	database->workable = !RecoveryInProgress();
}

static void
review(const SkvChore *chore)
{
	Database *database = chore->arg;
	List *tables = skv_list_tables();

	database->requests = skv_requests_review(&database->keyring);
	MemoryContextSwitchTo(database->memory);
	database->tables = list_copy(tables);
}

static void
rekey(const SkvChore *chore)
{
	Database *database = chore->arg;
	SkvRekeyRequest request = {
		.deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), REKEY_WAIT_MS),
		.horizon = XidFromFullTransactionId(database->requests.horizon),
		.partial = database->awaits_erasure,
		.polite = true};
	SkvRekeyResult result = skv_rekey(&request);

	if (result.complete)
		ereport(LOG,
				(errmsg("securekv rekeyed to generation %llu, and erased %lld rows",
						(unsigned long long) result.generation, (long long) result.rows_erased)));
	if (result.blocker != NULL)
		ereport(LOG, (errmsg("erasure is pending"),
					  errdetail("Gave up waiting for %s.", result.blocker)));

	if (result.kept_by != NULL)
		ereport(LOG, (errmsg("erasure is pending while another copy of an old key exists"),
					  errdetail("It is kept by %s.", result.kept_by)));

	/* If only the store lags, the next visits see to that. */
	if (result.complete && result.all_purged)
		skv_requests_fulfil(database->requests.horizon);
	else
		database->will_await = true;
	chore->visit->held_up |= result.blocker != NULL;
	if (result.in_window)
		skv_revisit_at(chore->visit, GetCurrentTimestamp());
}

/* Purging also clears the marks of leaves that hold nothing dead, so the next look is cheap. */
static void
look_for_dead_rows(const SkvChore *chore)
{
	Database *database = chore->arg;
	SkvOpenTable open;
	SkvOpening opening = skv_open_table(chore->relid, &open);

	database->will_await |= opening == SKV_TABLE_BUSY;
	if (opening != SKV_TABLE_OPEN)
		return;
	database->awaits_erasure |= skv_table_is_forked(&open);
	if (skv_is_our_table(open.table))
	{
		skv_statement_hide_snapshots(!skv_table_has_expressions(&open));
		if (skv_table_needs_purge(open.table) && skv_reserve_table(&open))
			(void) skv_table_purge(open.table, NULL);
		database->will_await |= skv_table_needs_purge(open.table);
		database->awaits_erasure |= skv_table_purged_rows(open.table) > 0;
	}
	skv_close_table(&open);
}

static void
rekey_by_interval(SkvVisit *visit, Database *database)
{
	int64 interval = skv_rekey_interval * USECS_PER_SEC;
	TimestampTz due = Max(Max(database->keyring.last_rekey, visit->last_look) + interval,
						  database->keyring.rests_until);
	ListCell *cell;

	if (interval == 0 || visit->nothing_to_erase)
		return;
	if (GetCurrentTimestamp() < due)
	{
		skv_revisit_at(visit, due);
		return;
	}

	visit->last_look = GetCurrentTimestamp();
	if (!skv_run_chore((SkvChore){visit, "reading requests", InvalidOid, database}, review))
		return;
	database->awaits_erasure = database->requests.dropped;
	foreach (cell, database->tables)
		database->will_await |= !skv_run_chore(
			(SkvChore){visit, "purging", lfirst_oid(cell), database}, look_for_dead_rows);
	if (database->awaits_erasure)
		database->will_await |=
			!skv_run_chore((SkvChore){visit, "rekeying", InvalidOid, database}, rekey);

	visit->nothing_to_erase = !database->will_await;
	if (database->will_await)
		skv_revisit_at(visit, visit->last_look + interval);
}

void
skv_visit_database(SkvVisit *visit)
{
	Database database = {.memory = CurrentMemoryContext};
	List *to_offload;

	visit->next_visit = DT_NOEND;
	visit->held_up = false;
	if (visit->written)
		visit->nothing_to_erase = visit->nothing_to_expire = false;

	skv_run_chore((SkvChore){visit, "tending the key store", InvalidOid, &database}, tend_keyring);
	if (!database.workable ||
		!skv_run_chore((SkvChore){visit, "reading requests", InvalidOid, &database}, review))
		return;

	visit->held_up |= database.requests.unripe;
	if (database.requests.ripe && !database.keyring.inherited &&
		GetCurrentTimestamp() < database.keyring.rests_until)
		skv_revisit_at(visit, database.keyring.rests_until);
	else if (database.requests.ripe || database.keyring.inherited)
	{
		skv_run_chore((SkvChore){visit, "rekeying", InvalidOid, &database}, rekey);
		database.keyring.last_rekey = GetCurrentTimestamp();
	}
	to_offload = skv_keep_up_tables(visit, database.tables);
	rekey_by_interval(visit, &database);
	skv_offload_by_age(visit, to_offload);
}
