/*
 * rekey.c
 *		The steps of a rekey, in the order that makes it safe to stop after any of them.
 *
 *	1. Purge every table.  This needs no lock on the keyring, so rekeys that
 *	   wait for the same snapshot wait side by side.  A table whose purge fails
 *	   is named, and keeps no other from being erased.
 *	2. Take the change lock.  Replace all keys of files that share theirs with
 *	   another history, or of all files in a rotation.
 *	3. Add a generation, and wait for the transactions that hold older ones:
 *	   their files cannot be listed yet.
 *	4. Re-key every file, and wrap its root under the new generation.
 *	5. Write the receipt, declare the generation complete, and advance the store.
 *
 * Until step 5 the old key opens everything, and the marks in the files tell the
 * next rekey what is left.  Step 5 is never reached with a file left out (E7).
 */
#include "postgres.h"

#include "access/transam.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/procarray.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "audit/ledger.h"
#include "base/fault.h"
#include "base/try.h"
#include "cascade/rekey.h"
#include "keyring/upkeep.h"
#include "maintain/blocker.h"
#include "maintain/offloading.h"
#include "maintain/progress.h"
#include "maintain/rekey.h"
#include "maintain/round.h"
#include "maintain/statement.h"
#include "maintain/wakeup.h"
#include "table/access.h"
#include "table/purge.h"
#include "table/stubs.h"
#include "tree/edge.h"
#include "tree/reseal.h"

/* The workers hold the change lock for moments; even a rekey that will not wait outlasts those. */
#define CHANGE_LOCK_GRACE_MS 1000

/* A table's line in the receipt. */
typedef struct Tally
{
	SkvReceiptTable line;
	Oid relid;
} Tally;

typedef struct Rekey
{
	const SkvRekeyRequest *request;
	SkvRekeyResult result;
	MemoryContext memory;
	SnapshotData cutoff;
	SkvGeneration generation; /* the newest */
	SkvGeneration previous;
	bool may_hide; /* the caller needs no snapshot kept */
	bool may_be_forked;
	bool any_purged;	  /* some table has purged rows that await erasure */
	int64 temporary_rows; /* purged from this session's temporary tables */
	List *tallies;
} Rekey;

/*
 * Only the transaction ids are kept, so this holds no horizon back.  Without
 * pg_subtrans, a subtransaction that commits during the rekey may be waited for.
 */
static void
fix_cutoff(Rekey *rekey)
{
	SnapshotData *cutoff = &rekey->cutoff;
	Snapshot now;
	size_t size;

	cutoff->snapshot_type = SNAPSHOT_MVCC;
	cutoff->xmin = cutoff->xmax = rekey->request->horizon;
	if (TransactionIdIsValid(rekey->request->horizon))
		return;

	now = GetLatestSnapshot();
	cutoff->xmin = now->xmin;
	cutoff->xmax = now->xmax;
	cutoff->xcnt = now->xcnt;
	size = now->xcnt * sizeof(TransactionId);
	cutoff->xip = memcpy(palloc(size), now->xip, size);
	cutoff->subxcnt = now->suboverflowed ? 0 : now->subxcnt;
	size = cutoff->subxcnt * sizeof(TransactionId);
	cutoff->subxip = memcpy(palloc(size), now->subxip, size);
}

static void
add_tally(Rekey *rekey, Oid relid, int64 purged, int64 pending)
{
	MemoryContext caller = MemoryContextSwitchTo(rekey->memory);
	Tally *tally = NULL;
	ListCell *cell;

	foreach (cell, rekey->tallies)
	{
		if (((Tally *) lfirst(cell))->relid == relid)
			tally = lfirst(cell);
	}
	if (tally == NULL)
	{
		tally = palloc0(sizeof(*tally));
		tally->relid = relid;
		tally->line.name = skv_relation_name(relid);
		rekey->tallies = lappend(rekey->tallies, tally);
	}
	tally->line.rows_purged += purged;
	tally->line.rows_pending += pending;
	MemoryContextSwitchTo(caller);
}

static void
count_keys(Rekey *rekey, int64 keys)
{
	rekey->result.keys_replaced += keys;
	skv_progress.keys_replaced += keys;
	skv_progress_publish();
}

typedef struct Purging
{
	Relation table;
	Snapshot cutoff;
	SkvPurgeResult *result;
} Purging;

static void
run_purge(void *arg)
{
	const Purging *purging = arg;

	*purging->result = skv_table_purge(purging->table, purging->cutoff);
}

/* An error's detail may quote a row, so only its message is kept. */
static bool
try_to_purge(Rekey *rekey, SkvTask *task, Relation table, SkvPurgeResult *result)
{
	Purging purging = {table, &rekey->cutoff, result};
	const ErrorData *error = skv_try(run_purge, &purging);

	if (error != NULL)
		task->failure = MemoryContextStrdup(rekey->memory, error->message);
	return error == NULL;
}

static bool
purge_table(SkvRound *round, SkvTask *task, SkvOpenTable *open)
{
	Rekey *rekey = round->arg;
	SkvPurgeResult purged;

	if (!round->last && TransactionIdIsValid(task->deleter) &&
		!TransactionIdPrecedes(task->deleter, GetOldestNonRemovableTransactionId(open->table)))
		return false;
	if (!skv_reserve_table(open))
	{
		if (round->last && rekey->request->partial)
			task->rows_pending = skv_table_count_dead(open->table);

		/* A store that hangs must keep no other table from being erased. */
		if (round->last && skv_may_await_store(open->table))
			task->failure = MemoryContextStrdup(
				rekey->memory,
				psprintf("it is held by %s", skv_name_lock_holders(open->busy, open->wanted)));
		return false;
	}

	if (!try_to_purge(rekey, task, open->table, &purged))
		return false;
	if (open->table->rd_islocaltemp)
	{
		int64 rows = skv_table_purged_rows(open->table);

		rekey->temporary_rows += rows;
		skv_table_forget_purged(open->table, rows, 0);
	}
	skv_progress.rows_purged += purged.removed;
	task->rows_pending = purged.pending;
	task->deleter = purged.pending > 0 ? purged.newest_pending : InvalidTransactionId;
	task->pinned = purged.pinned_block;
	skv_fault_point("rekey-table-purged");
	return purged.pending == 0;
}

static bool
purge_step(SkvRound *round, SkvTask *task, SkvOpenTable *open)
{
	Rekey *rekey = round->arg;
	const char *obstacle = skv_purge_obstacle(open);
	bool done = true;

	rekey->may_be_forked |= skv_table_is_forked(open);
	if (obstacle != NULL)
	{
		task->failure = MemoryContextStrdup(rekey->memory, obstacle);
		return false;
	}
	if (!skv_is_our_table(open->table))
		return true;
	if (skv_table_needs_purge(open->table))
	{
		skv_statement_hide_snapshots(rekey->may_hide && !skv_table_has_expressions(open));
		done = purge_table(round, task, open);
		skv_statement_hide_snapshots(false);
	}
	if (rekey->request->polite && !rekey->any_purged)
		rekey->any_purged = skv_table_purged_rows(open->table) > 0;
	return done;
}

static SkvRound
run_round(Rekey *rekey, SkvRound round)
{
	round.arg = rekey;
	round.polite = rekey->request->polite;
	skv_run_round(&round);
	if (round.blocker != NULL)
	{
		rekey->result.blocker = round.blocker;
		rekey->result.own_fault = round.own_fault;
		rekey->result.table_failed = round.only_failures;
	}
	return round;
}

/* Says whether the rekey goes on. */
static bool
purge_tables(Rekey *rekey)
{
	const SkvRekeyRequest *request = rekey->request;
	SkvRound round = {.phase = "purging", .step = purge_step};
	bool dropped = skv_statement_drop_snapshots();
	ListCell *cell;

	rekey->may_hide = (dropped && !HaveRegisteredOrActiveSnapshot()) || skv_am_worker;
	round.deadline = request->rotate ? DT_NOBEGIN : request->deadline;
	round = run_round(rekey, round);
	if (dropped)
		skv_statement_renew_snapshots();

	foreach (cell, round.undone)
	{
		const SkvTask *task = lfirst(cell);

		rekey->may_be_forked |= OidIsValid(task->busy);
		rekey->result.rows_pending += Max(task->rows_pending, 1);
		add_tally(rekey, task->relid, 0, Max(task->rows_pending, 1));
	}
	rekey->result.all_purged = round.undone == NIL;
	if (round.undone == NIL || request->partial || request->rotate)
		return true;

	/* The worker comes back while a table fails, and must not spend a generation each time. */
	return round.only_failures && (!request->polite || rekey->any_purged || rekey->may_be_forked);
}

static bool
give_up(Rekey *rekey, char *blocker)
{
	rekey->result.blocker = blocker;
	rekey->result.own_fault = rekey->result.table_failed = false;
	return false;
}

static bool
begin_change(Rekey *rekey)
{
	const char *words = "another rekey or change of keys";
	TimestampTz grace = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), CHANGE_LOCK_GRACE_MS);
	SkvPatience patience = {Max(rekey->request->deadline, grace), 0};
	ListCell *cell;

	skv_progress_phase("waiting for its turn", 0);
	while (!skv_keyring_try_begin_change())
	{
		skv_progress_blocker(words);
		if (skv_wait_to_retry(&patience))
			continue;
		foreach (cell, skv_progress_list())
		{
			const SkvProgress *other = lfirst(cell);

			if (other->database == MyDatabaseId && other->pid != MyProcPid &&
				strcmp(other->phase, skv_progress.phase) != 0 &&
				strcmp(other->phase, "purging") != 0)
				return give_up(rekey, psprintf("the rekey of process %d", other->pid));
		}
		return give_up(rekey, pstrdup(words));
	}
	return true;
}

/* Afterwards each file that an older generation wraps can be listed. */
static bool
outwait_holders(Rekey *rekey)
{
	SkvPatience patience = {rekey->request->deadline, 0};
	char *holder;

	skv_progress_phase("waiting for new files", 0);
	while ((holder = skv_keyring_older_holder(&rekey->generation)) != NULL)
	{
		skv_progress_blocker(holder);
		if (!skv_wait_to_retry(&patience))
			return give_up(rekey, psprintf("%s, which has begun a table or an index", holder));
		pfree(holder);
	}
	return true;
}

static bool
replace_step(SkvRound *round, SkvTask *task, SkvOpenTable *open)
{
	Rekey *rekey = round->arg;
	ListCell *cell;

	foreach (cell, open->table->rd_islocaltemp ? NIL : open->files)
	{
		SkvFile file;

		skv_file_init(&file, lfirst(cell));
		if (!rekey->request->rotate && !skv_file_state(&file).forked)
			continue;
		count_keys(rekey, skv_trees_replace_keys(&file, &rekey->generation));
		skv_fault_point("rekey-keys-replaced");
	}
	return true;
}

static bool
replace_keys(Rekey *rekey)
{
	SkvRound round = {
		.phase = "replacing all keys", .deadline = rekey->request->deadline, .step = replace_step};

	/* What blocked the last rekey would block this one, so no generation is spent on that. */
	rekey->generation = skv_keyring_current_generation();
	if (!outwait_holders(rekey))
		return false;

	if (rekey->request->rotate)
	{
		rekey->generation = skv_keyring_fresh_generation();
		if (!outwait_holders(rekey))
			return false;
	}
	else if (!rekey->may_be_forked)
		return true;
	return run_round(rekey, round).undone == NIL;
}

/* The key of a remote pack changes only if the pack is written anew. */
static void
note_if_offloaded(Rekey *rekey, Relation table)
{
	SkvCompanion *companion = skv_companion_open(table);
	const char *others = rekey->result.offloaded;

	if (skv_has_stubs(companion))
		rekey->result.offloaded = MemoryContextStrdup(
			rekey->memory, psprintf("%s%s%s", others ? others : "", others ? ", " : "",
									skv_relation_name(RelationGetRelid(table))));
	skv_companion_close(companion);
}

/* Rows are counted first: those that a purge beside us removes later may miss this rekey. */
static bool
rekey_step(SkvRound *round, SkvTask *task, SkvOpenTable *open)
{
	Rekey *rekey = round->arg;
	int64 purged;
	ListCell *cell;

	if (open->table->rd_islocaltemp)
		return true;
	purged =
		skv_is_our_table(open->table) && !open->misfiled ? skv_table_purged_rows(open->table) : 0;
	if (purged > 0)
		add_tally(rekey, task->relid, purged, 0);
	if (rekey->request->rotate && skv_is_our_table(open->table) && !open->misfiled)
		note_if_offloaded(rekey, open->table);

	foreach (cell, open->files)
	{
		SkvFile file;

		skv_file_init(&file, lfirst(cell));

		/* A transaction that was prepared before a crash has committed since the last round. */
		if (skv_file_state(&file).forked)
			count_keys(rekey, skv_trees_replace_keys(&file, &rekey->previous));
		count_keys(rekey, skv_file_rekey(&file, &rekey->generation));
		skv_fault_point("rekey-file");
	}
	return true;
}

static bool
rekey_files(Rekey *rekey)
{
	SkvRound round = {
		.phase = "re-keying", .deadline = rekey->request->deadline, .step = rekey_step};

	rekey->previous = rekey->generation;
	rekey->generation = skv_keyring_next_generation();
	skv_fault_point("rekey-generation");
	return outwait_holders(rekey) && run_round(rekey, round).undone == NIL;
}

static void
write_receipt(const Rekey *rekey)
{
	SkvReceipt receipt = {.generation = rekey->generation.number,
						  .keys_replaced = rekey->result.keys_replaced,
						  .rotation = rekey->request->rotate,
						  .pending = rekey->result.blocker};
	ListCell *cell;

	if (rekey->result.offloaded != NULL)
		receipt.pending = psprintf("%s%snew keys for the offloaded data of %s",
								   receipt.pending ? receipt.pending : "",
								   receipt.pending ? ", and " : "", rekey->result.offloaded);
	foreach (cell, rekey->tallies)
		receipt.tables = lappend(receipt.tables, &((Tally *) lfirst(cell))->line);
	skv_ledger_add_rekey(&receipt);
}

/* A table that is locked by now goes on showing its rows as pending until the next rekey. */
static void
settle_counts(const Rekey *rekey)
{
	ListCell *cell;

	foreach (cell, rekey->tallies)
	{
		const Tally *tally = lfirst(cell);
		SkvOpenTable open;

		if (tally->line.rows_purged == 0 || skv_open_table(tally->relid, &open) != SKV_TABLE_OPEN)
			continue;
		if (skv_is_our_table(open.table))
			skv_table_forget_purged(open.table, tally->line.rows_purged, rekey->generation.number);
		skv_close_table(&open);
	}
}

/* Says whether the old key is gone, or only waits for the backup window. */
static bool
advance_store(Rekey *rekey)
{
	SkvKeyringStatus status;
	char *blocker;
	bool known;

	skv_progress_phase("advancing the store", 0);
	blocker = skv_keyring_advance_store(rekey->request->deadline);
	skv_fault_point("rekey-advanced");
	skv_ledger_note_erasure();
	known = skv_keyring_status(&status);
	rekey->result.kept_by = status.kept_by;
	if (blocker == NULL)
		return true;

	rekey->result.in_window = known && status.problem == NULL &&
							  status.due_generation < rekey->generation.number &&
							  status.store_generation >= status.due_generation;
	return rekey->result.in_window || give_up(rekey, blocker);
}

static bool
change_keys(Rekey *rekey)
{
	if (!replace_keys(rekey) || !rekey_files(rekey))
		return false;

	skv_fault_point("rekey-files-done");
	write_receipt(rekey);
	skv_keyring_complete(&rekey->generation);
	rekey->result.complete = true;
	skv_fault_point("rekey-completed");
	settle_counts(rekey);
	return advance_store(rekey);
}

/* The rows that have been purged, by whomever, and that no receipt counts yet. */
static int64
rows_without_receipt(void)
{
	int64 rows = 0;
	ListCell *cell;

	foreach (cell, skv_list_tables())
	{
		SkvOpenTable open;

		if (skv_open_table(lfirst_oid(cell), &open) != SKV_TABLE_OPEN)
			continue;
		if (skv_is_our_table(open.table) && !open.misfiled && !open.table->rd_islocaltemp)
			rows += skv_table_purged_rows(open.table);
		skv_close_table(&open);
	}
	return rows;
}

/* While an old key is in reach, what earlier rekeys purged is pending too (E8). */
static void
count_as_pending(Rekey *rekey)
{
	SkvRekeyResult *result = &rekey->result;
	int64 purged = Max(result->rows_erased, skv_progress.rows_purged - rekey->temporary_rows);
	int64 unrecorded = result->complete ? 0 : rows_without_receipt();
	SkvKeyringStatus status;

	(void) skv_keyring_status(&status);
	result->generation = result->generation ? result->generation : status.generation;
	result->rows_erased = 0;
	result->rows_pending += Max(purged, unrecorded);
	result->rows_pending +=
		skv_ledger_rows_purged(status.erased_before, status.complete_generation - result->complete);
}

static void
run_steps(Rekey *rekey)
{
	SkvRekeyResult *result = &rekey->result;
	bool going_on;
	ListCell *cell;

	fix_cutoff(rekey);
	going_on = purge_tables(rekey);
	skv_fault_point("rekey-purged");

	PushActiveSnapshot(GetTransactionSnapshot());
	if (going_on && begin_change(rekey))
	{
		result->succeeded = change_keys(rekey);
		skv_keyring_end_change();
	}

	result->generation = rekey->generation.number;
	foreach (cell, rekey->tallies)
		result->rows_erased += ((const Tally *) lfirst(cell))->line.rows_purged;
	if (!result->succeeded || result->in_window || result->kept_by != NULL)
		count_as_pending(rekey);
	PopActiveSnapshot();
	result->rows_erased += rekey->temporary_rows;
}

SkvRekeyResult
skv_rekey(const SkvRekeyRequest *request)
{
	Rekey rekey = {.request = request, .memory = CurrentMemoryContext};

	skv_keyring_load();
	skv_progress_begin();
	PG_ENSURE_ERROR_CLEANUP(skv_progress_end, 0);
	{
		run_steps(&rekey);
	}
	PG_END_ENSURE_ERROR_CLEANUP(skv_progress_end, 0);
	skv_progress_end(0, 0);
	skv_statement_excuse_writes();
	skv_edges_forget();

	/* Destroying the old key is now up to the worker. */
	if (rekey.result.complete && (rekey.result.in_window || !rekey.result.succeeded) &&
		!skv_am_worker)
		skv_wakeup(SKV_WAKEUP_URGENT);
	return rekey.result;
}

static const char *
remedy(const SkvRekeyResult *result)
{
	if (result->own_fault)
		return "Call it in a plain SELECT that reads no table, at the READ COMMITTED level.";
	if (result->table_failed)
		return "Other tables were not held back.  See securekv_health(), or VACUUM the table for the whole error.";
	if (result->complete && !result->succeeded)
		return "Remove the cause.  The worker, or the next rekey, then destroys the old key.";
	return "Remove the cause and run it again, or allow it a longer wait.";
}

void
skv_rekey_report(const SkvRekeyRequest *request, const SkvRekeyResult *result)
{
	bool tolerated = request->partial || (request->rotate && result->succeeded);

	if (result->in_window)
		ereport(NOTICE,
				(errmsg("erasure will be complete once securekv.backup_window has passed"),
				 errdetail("From then on, backups begun before this rekey ended can be read only "
						   "by replaying WAL past it.")));
	else if (result->complete)
		ereport(NOTICE, (errmsg("backups begun before this rekey ended now need the WAL written "
								"up to its end")));

	if (result->kept_by != NULL && result->succeeded)
		ereport(
			WARNING,
			(errmsg("erasure is pending while another copy of an old key exists"),
			 errdetail("It is kept by %s.", result->kept_by),
			 errhint(
				 "Run securekv_rekey() in that database too or, if nothing needs that key, securekv_destroy_key().")));
	if (result->offloaded != NULL)
		ereport(WARNING,
				(errmsg("key rotation has not covered offloaded data"),
				 errdetail("Whoever had an old key and old files can open the objects of %s.",
						   result->offloaded),
				 errhint("Call securekv_recall() and securekv_offload() on each table, and then "
						 "securekv_delete_objects().")));
	if (result->blocker != NULL)
		ereport(tolerated ? WARNING : ERROR,
				(errcode(ERRCODE_OBJECT_IN_USE),
				 request->rotate && !tolerated ? errmsg("key rotation is not finished")
											   : errmsg("erasure is pending"),
				 errdetail("Gave up waiting for %s.", result->blocker),
				 errhint("%s", remedy(result))));
}

TimestampTz
skv_deadline_after(const Interval *wait)
{
	double days = (double) wait->month * DAYS_PER_MONTH + wait->day;
	double microseconds = days * USECS_PER_DAY + (double) wait->time;

	if (microseconds < 0)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("wait cannot be negative"),
						errhint("Give '0' not to wait at all.")));
	return GetCurrentTimestamp() +
		   (int64) Min(microseconds, 100 * DAYS_PER_YEAR * (double) USECS_PER_DAY);
}
