/*
 * advance.c
 *		When the store may advance, and how far it really has.
 *
 * Once the old key is gone, data is readable only with the WAL that holds the
 * new roots.  So that WAL must first be wherever the administrator counts on it
 * being.  The positions are read directly: the server's own waits give up when
 * they are cancelled.  No lock is held while waiting.
 */
#include "postgres.h"

#include <limits.h>
#include <unistd.h>

#include "access/timeline.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xlogarchive.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "replication/syncrep.h"
#include "replication/walsender.h"
#include "storage/latch.h"
#include "utils/guc.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "base/fault.h"
#include "keyring/advance.h"
#include "keyring/decoders.h"
#include "keyring/fetch.h"
#include "keyring/settle.h"
#include "keyring/upkeep.h"

#define POLL_MS 10

int skv_backup_window;

void
skv_keyring_advance_init(void)
{
	DefineCustomIntVariable(
		"securekv.backup_window", "How long old generations stay readable after a rekey.",
		"Erasure is complete only when this time has passed.", &skv_backup_window, 0, 0, INT_MAX,
		PGC_SIGHUP, GUC_UNIT_S, NULL, NULL, NULL);
}

static TimestampTz
window_end(TimestampTz since)
{
	return since + skv_backup_window * USECS_PER_SEC;
}

bool
skv_backup_window_has_passed(TimestampTz since)
{
	/* Without a window, a clock that was set back, or a standby's that is slow, must not matter. */
	return skv_backup_window == 0 || GetCurrentTimestamp() >= window_end(since);
}

bool
skv_recovery_is_tentative(void)
{
	return RecoveryInProgress() && access(STANDBY_SIGNAL_FILE, F_OK) != 0;
}

static const SkvFact *
completion(const SkvKeyring *keyring, uint64 generation)
{
	return keyring->completed[generation - keyring->first];
}

uint64
skv_work_due_generation(const SkvKeyWork *work)
{
	for (uint64 generation = work->keyring->complete; generation >= work->keyring->first;
		 generation--)
	{
		const SkvFact *fact = completion(work->keyring, generation);

		if (generation == 1 || (fact != NULL && skv_backup_window_has_passed(fact->time)))
			return generation;
	}
	return 0;
}

/* A position inside the completion's own record, or the start of this timeline if that is later. */
static XLogRecPtr
position_to_secure(const SkvFact *fact)
{
	TimeLineID timeline;
	XLogRecPtr flushed = GetFlushRecPtr(&timeline);
	XLogRecPtr position = fact->lsn;

	if (fact->timeline != timeline)
		position = Max(position,
					   ((TimeLineHistoryEntry *) linitial(readTimeLineHistory(timeline)))->begin);
	return Min(position + 1, flushed);
}

static char *
unarchived_segment(XLogRecPtr position)
{
	char name[MAXFNAMELEN];
	XLogSegNo segment;
	XLogSegNo newest;

	XLByteToPrevSeg(position, segment, wal_segment_size);
	XLogFileName(name, GetWALInsertionTimeLine(), segment, wal_segment_size);
	if (!XLogArchiveIsBusy(name))
		return NULL;

	XLByteToSeg(GetXLogInsertRecPtr(), newest, wal_segment_size);
	if (newest == segment)
		(void) RequestXLogSwitch(false);
	return psprintf("WAL segment %s, which is not archived yet", name);
}

static bool
standbys_have(XLogRecPtr position)
{
	SyncRepStandbyData *standbys;
	int count;
	int having = 0;

	if (SyncRepConfig == NULL)
		return true;
	count = SyncRepGetCandidateStandbys(&standbys);
	for (int i = 0; i < count; i++)
		having += standbys[i].flush >= position;
	return having >= SyncRepConfig->num_sync;
}

/* NULL if the roots of a complete generation are safe, or words for what they wait for. */
static char *
why_unsafe(const SkvFact *fact)
{
	TimeLineID timeline;
	XLogRecPtr position;
	char *segment;

	if (skv_recovery_is_tentative())
		return pstrdup("the recovery that is in progress");
	if (RecoveryInProgress())
	{
		/* Here this moves the point before which a restarted standby admits no query. */
		XLogFlush(skv_wal_position(&timeline));
		return NULL;
	}

	position = position_to_secure(fact);
	segment = XLogArchivingActive() ? unarchived_segment(position) : NULL;
	if (segment != NULL)
		return segment;
	if (max_wal_senders > 0 && !standbys_have(position))
		return psprintf("a synchronous standby that has not flushed WAL to %X/%X",
						LSN_FORMAT_ARGS(position));
	return NULL;
}

/* The same, and words too for whoever may still decode what an earlier generation seals. */
static char *
why_kept(SkvKeyring *keyring, const SkvFact *fact)
{
	char *why = why_unsafe(fact);

	return why != NULL ? why : skv_images_keeper(keyring, fact->generation);
}

/* The newest generation up to `due` that is safe; `blocker` says what holds back `due` itself. */
static uint64
safe_generation(const SkvKeyWork *work, uint64 due, char **blocker)
{
	for (uint64 generation = due; generation > work->held->keys[0].generation; generation--)
	{
		const SkvFact *fact = completion(work->keyring, generation);
		char *why = fact ? why_kept(work->keyring, fact) : NULL;

		if (fact != NULL && why == NULL)
			return generation;
		if (*blocker == NULL)
			*blocker = why;
	}

	/* The store has been this far before, but a crash may have left older entries. */
	due = Min(due, work->held->keys[0].generation);
	if (due <= 1 || completion(work->keyring, due) == NULL)
		return 0;
	return why_kept(work->keyring, completion(work->keyring, due)) == NULL ? due : 0;
}

uint64
skv_work_store_generation(SkvKeyWork *work)
{
	uint64 oldest = 0;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (skv_entry_is_ours(entry) && skv_work_entry_fits(work, entry) &&
			skv_entry_may_open(entry) && (oldest == 0 || entry->file->header.generation < oldest))
			oldest = entry->file->header.generation;
	}
	return oldest;
}

char *
skv_work_other_keeper(SkvKeyWork *work)
{
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);
		const char *name;

		/* A file that cannot be judged may hold any key.  Debris is its own database's concern. */
		if (entry->fault != NULL && (entry->database == MyDatabaseId || !entry->debris))
			return psprintf("key file \"%s\", which %s", entry->path, entry->fault);
		if (entry->fault != NULL || !skv_entry_may_open(entry))
			continue;
		if (entry->database == MyDatabaseId && entry->file->status.state == SKV_ENTRY_IN_USE &&
			!skv_work_entry_fits(work, entry))
			return psprintf("key file \"%s\", which opens another history of this database",
							entry->path);
		if (entry->database == MyDatabaseId ||
			entry->file->header.generation >= work->keyring->complete ||
			!skv_work_entry_fits(work, entry))
			continue;
		name = get_database_name(entry->database);
		if (name == NULL)
			return psprintf("key file \"%s\" of a dropped database that shared this one's key",
							entry->path);
		return psprintf("database \"%s\", which has shared this one's key since one was cloned",
						name);
	}
	return NULL;
}

/* NULL if no entry of this database may open a generation before the newest complete one. */
static char *
why_behind(SkvKeyWork *work, uint64 due)
{
	const SkvKeyring *keyring = work->keyring;
	uint64 oldest = skv_work_store_generation(work);
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId && entry->fault != NULL)
			return psprintf("key file \"%s\", which %s", entry->path, entry->fault);
	}
	if (oldest >= keyring->complete)
		return NULL;
	if (oldest >= due)
		return psprintf(
			"securekv.backup_window, until %s",
			timestamptz_to_str(window_end(completion(keyring, keyring->complete)->time)));
	return psprintf(
		"the key store, which still opens generation %llu (%s)", (unsigned long long) oldest,
		work->problem.detail ? work->problem.detail : "The WAL of the rekey is not safe yet.");
}

static void
warn_of_other_keeper(SkvKeyWork *work)
{
	char *keeper = NULL;

	/* Listed anew, since clones may just have been given their copies. */
	if (MyBackendType == B_BACKEND && skv_work_list(work))
		keeper = skv_work_other_keeper(work);
	if (keeper != NULL)
		ereport(
			WARNING,
			(errmsg("erasure is pending while another copy of an old key exists"),
			 errdetail("It is kept by %s.", keeper),
			 errhint(
				 "Run securekv_rekey() in that database too, or destroy the file if its data is not needed.")));
}

/* One attempt.  `waiting` says whether time alone will help; then the store is left alone, if
 * `patient`. */
static char *
try_to_advance(SkvKeyWork *work, bool patient, bool *waiting)
{
	char *blocker = NULL;
	char *failure;
	uint64 due;
	uint64 safe;

	*waiting = false;
	if (work->keyring != NULL && work->keyring->deferred)
		return NULL;
	if (!skv_work_load(work))
		return skv_work_problem_words(work);

	due = skv_work_due_generation(work);
	safe = safe_generation(work, due, &blocker);
	*waiting = blocker != NULL && patient;
	if (*waiting)
		return blocker;

	skv_fault_point("before-store-advance");
	failure = skv_work_settle(work, (SkvSettle){.floor = safe});
	if (failure != NULL)
		return psprintf("the key store, which could not take the new key (%s)", failure);
	if (blocker == NULL)
		blocker = why_behind(work, due);
	if (blocker == NULL)
		warn_of_other_keeper(work);
	return blocker;
}

char *
skv_keyring_advance_store(TimestampTz deadline)
{
	for (;;)
	{
		SkvKeyWork work;
		bool waiting;
		char *blocker;

		skv_work_begin(&work);
		blocker =
			skv_work_end(&work, try_to_advance(&work, GetCurrentTimestamp() < deadline, &waiting));
		if (!waiting)
			return blocker;
		pfree(blocker);

		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, POLL_MS,
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
}
