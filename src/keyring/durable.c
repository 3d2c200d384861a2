/*
 * durable.c
 *		Whether a fact of the keyring is in every backup that must stay readable.
 *
 * Once an old key is gone, data is readable only with the WAL that holds the new
 * roots, and says where the new key is.  So that WAL must first be wherever the
 * administrator counts on it being.  The positions are read directly: the
 * server's own waits give up when they are cancelled.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/timeline.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "access/xlogarchive.h"
#include "replication/syncrep.h"
#include "replication/walsender.h"
#include "utils/timestamp.h"

#include "keyring/durable.h"
#include "keystore/settings.h"

bool
skv_recovery_is_tentative(void)
{
	return RecoveryInProgress() && access(STANDBY_SIGNAL_FILE, F_OK) != 0;
}

/* A position inside the fact's own record, or the start of this timeline if that is later. */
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

char *
skv_fact_why_unsafe(const SkvFact *fact)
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

char *
skv_fact_why_recent(const SkvFact *fact)
{
	TimestampTz end = fact->time + skv_backup_window * USECS_PER_SEC;

	/* Without a window, a clock that was set back, or a standby's that is slow, must not matter. */
	if (skv_backup_window == 0 || GetCurrentTimestamp() >= end)
		return NULL;
	return psprintf("securekv.backup_window, until %s", timestamptz_to_str(end));
}
