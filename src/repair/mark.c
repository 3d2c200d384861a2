/*
 * mark.c
 *		Marks in WAL.
 *
 * Neither a place in WAL nor a timeline tells histories apart: two copies of a stopped server share
 * both.  Only one history has a given random number at a given place.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "access/xlogrecovery.h"
#include "access/xlogutils.h"
#include "catalog/pg_control.h"
#include "miscadmin.h"

#include "audit/fault_list.h"
#include "base/rmgr.h"
#include "crypto/random.h"
#include "repair/mark.h"

SkvWalMark
skv_mark_wal(void)
{
	SkvWalMark mark = {.system = GetSystemIdentifier(), .database = MyDatabaseId};

	skv_random(&mark.nonce, sizeof(mark.nonce));
	XLogBeginInsert();
	XLogRegisterData((char *) &mark.nonce, sizeof(mark.nonce));
	mark.end = XLogInsert(RM_XLOG_ID, XLOG_NOOP);
	mark.start = ProcLastRecPtr;
	XLogFlush(mark.end);
	return mark;
}

typedef struct Search
{
	const SkvWalMark *mark;
	bool found;
} Search;

static void
search_wal(void *arg)
{
	Search *search = arg;
	const SkvWalMark *mark = search->mark;
	ReadLocalXLogPageNoWaitPrivate progress = {0};
	XLogReaderRoutine routine = {read_local_xlog_page_no_wait, wal_segment_open, wal_segment_close};
	XLogReaderState *reader = XLogReaderAllocate(wal_segment_size, NULL, &routine, &progress);
	char *failure;

	if (reader == NULL)
		ereport(ERROR, (errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory")));

	/* In another history the place may be in the middle of a record. */
	search->found = XLogFindNextRecord(reader, mark->start) == mark->start &&
					XLogReadRecord(reader, &failure) != NULL &&
					XLogRecGetRmid(reader) == RM_XLOG_ID && skv_record_kind(reader) == XLOG_NOOP &&
					XLogRecGetDataLen(reader) == sizeof(mark->nonce) &&
					memcmp(XLogRecGetData(reader), &mark->nonce, sizeof(mark->nonce)) == 0;
	XLogReaderFree(reader);
}

SkvStanding
skv_standing_to(const SkvWalMark *mark)
{
	Search search = {mark, false};

	if (mark->system != GetSystemIdentifier())
		return SKV_OTHER_HISTORY;
	if (!RecoveryInProgress())
		return SKV_NO_STANDBY;
	if (mark->database != MyDatabaseId)
		return SKV_OTHER_DATABASE;
	if (GetXLogReplayRecPtr(NULL) < mark->end)
		return SKV_BEHIND;

	/* One that is far ahead, in another history, may not have the segment. */
	return skv_meets_no_damage(search_wal, &search) && search.found ? SKV_CAUGHT_UP
																	: SKV_OTHER_HISTORY;
}
