/*
 * abandoned.c
 *		Ending the keys that this server's data has left behind.
 *
 * A rewind or a new clone replaces the data and leaves the key directory.  What is
 * left there opens rows that later rekeys erase, and no rekey destroys it (K4).  It
 * may also be all that opens the abandoned timeline in an archive, or a data
 * directory that was moved aside.  So it is treated as a dropped key is: a request
 * announces its end, and one made after the grace destroys it (K3).
 *
 * Only a standby announces, since only its primary shows that the cluster has gone
 * this way.  A server that was recovered to an earlier time may be a trial.
 */
#include "postgres.h"

#include "access/timeline.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/timestamp.h"

#include "keyring/abandoned.h"
#include "keyring/clone.h"
#include "keyring/durable.h"
#include "keyring/fetch.h"
#include "keystore/settings.h"

/* A key that is merely ahead of the data does not fit it either. */
static bool
is_of_abandoned_timeline(const SkvEntryHeader *header)
{
	TimeLineID timeline;

	(void) skv_wal_position(&timeline);
	return !XLogRecPtrIsInvalid(header->lsn) && header->timeline < timeline &&
		   tliOfPointInHistory(header->lsn - 1, readTimeLineHistory(timeline)) != header->timeline;
}

static bool
was_written_here(const SkvEntry *entry)
{
	return !entry->linked && (skv_entry_is_ours(entry) || entry->owner == SKV_OWNER_PREDECESSOR) &&
		   entry->file->status.dropped_at == 0;
}

static bool
is_abandoned(SkvKeyWork *work, const SkvEntry *entry, uint64 floor)
{
	if (!skv_work_entry_fits(work, entry))
		return is_of_abandoned_timeline(&entry->file->header);
	return entry->owner == SKV_OWNER_PREDECESSOR && entry->file->header.generation < floor;
}

static void
insist(const SkvEntry *entry, const char *failure)
{
	if (failure != NULL)
		ereport(ERROR, (errcode(ERRCODE_SYSTEM_ERROR),
						errmsg("could not end abandoned securekv key %s", entry->name),
						errdetail_internal("%s", failure),
						errhint("Mend the store, or call securekv_destroy_key().")));
}

static void
set_end(SkvEntry *entry, TimestampTz end)
{
	entry->file->status.dies_at = end;
	insist(entry, skv_entry_save_status(entry));
}

static void
announce(SkvEntry *entry)
{
	int grace = Max(skv_dropped_key_grace, skv_backup_window);

	set_end(entry, GetCurrentTimestamp() + grace * USECS_PER_SEC);
	if (grace > 0)
		ereport(WARNING,
				(errmsg("abandoned securekv key %s will be destroyed at %s", entry->name,
						timestamptz_to_str(entry->file->status.dies_at)),
				 errdetail("Until then it opens what this server held before it was rewound or "
						   "cloned again, and erasure is pending."),
				 errhint("To destroy it now, call securekv_destroy_key().")));
}

static void
destroy(SkvKeyWork *work, SkvEntry *entry)
{
	if (entry->file->status.state != SKV_ENTRY_RETIRED)
		insist(entry, skv_clones_provide(entry, NULL, work->entries, &work->outages));
	insist(entry, skv_entry_retire_by_name(entry, false, &work->outages));
	skv_work_record(work, entry, SKV_SHARES_GONE);
	insist(entry, skv_entry_remove(entry));
}

static void
review(SkvKeyWork *work, SkvEntry *entry, uint64 floor)
{
	const SkvEntryStatus *status = &entry->file->status;

	if (!is_abandoned(work, entry, floor))
	{
		/* The data has come back to it.  Should it leave again, there is a new grace. */
		if (status->dies_at != 0)
			set_end(entry, 0);
		return;
	}
	if (status->dies_at == 0 && RecoveryInProgress())
		announce(entry);
	if (status->dies_at != 0 && status->dies_at <= GetCurrentTimestamp())
		destroy(work, entry);
}

List *
skv_abandoned_keys_destroy(uint64 floor)
{
	List *unheard = NIL;
	SkvKeyWork work;
	uint64 stored;
	ListCell *cell;

	skv_work_begin(&work);
	if (!skv_work_load(&work) || !skv_work_list(&work))
		skv_work_raise(&work);

	/* Nothing goes before this server has a key of its own in its store. */
	stored = skv_recovery_is_tentative() ? 0 : skv_work_reach(&work).store;
	floor = Min(floor, stored);
	foreach (cell, floor > 0 ? work.entries : NIL)
	{
		SkvEntry *entry = lfirst(cell);

		if (entry->database != MyDatabaseId || entry->fault != NULL)
			continue;
		if (entry->path != NULL && was_written_here(entry))
			review(&work, entry, floor);
		else if (entry->path == NULL && entry->file->header.generation < floor &&
				 skv_work_recorded_as_ours(&work, entry))
		{
			/* Its file may have been deleted by hand, and the primary may not see our stores. */
			if (skv_entry_retire_by_name(entry, false, &work.outages) != NULL)
				continue;
			MemoryContextSwitchTo(work.outer);
			unheard = lappend(unheard, pstrdup(entry->name));
			MemoryContextSwitchTo(work.memory);
		}
	}
	skv_work_end(&work, NULL);
	return unheard;
}
