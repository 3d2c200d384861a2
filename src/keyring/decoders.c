/*
 * decoders.c
 *		Keeping a generation for the logical slots that have yet to decode its images.
 *
 * A generation under which nobody sealed an image has no fact, and no slot holds
 * it back.  Any other goes through the stages of SkvImageStage.  A standby waits
 * for the last of them, since a slot of the primary may yet be copied to it, and
 * then for slots of its own.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlogutils.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/hsearch.h"

#include "base/rmgr.h"
#include "compat_logical.h"
#include "keyring/decoders.h"
#include "keyring/images.h"
#include "keyring/work.h"

/* The most WAL that is read to spare slots the wait for a position that holds nothing for them. */
#define MAX_SEARCH ((XLogRecPtr) 64 * 1024 * 1024)

/* A slot that is in use may be dirty again just after it was saved. */
#define SAVE_ATTEMPTS 3

/* What one look at this database's valid logical slots has found. */
typedef struct Survey
{
	XLogRecPtr target;
	bool mark_dirty;
	bool only_idle;		/* count none as behind that a consumer is reading */
	List *behind;		/* names of those that have not passed the target */
	List *dirty;		/* names of those that were not as on disk */
	XLogRecPtr restart; /* the earliest place at which one starts to read; invalid if none does */
} Survey;

static void
survey_slot(ReplicationSlot *slot, Survey *survey)
{
	ReplicationSlotPersistentData data;
	bool dirty;
	bool excused;

	SpinLockAcquire(&slot->mutex);
	data = slot->data;
	dirty = slot->dirty;
	excused = survey->only_idle && slot->active_pid != 0;
	if (survey->mark_dirty && data.database == MyDatabaseId)
		slot->dirty = slot->just_dirtied = true;
	SpinLockRelease(&slot->mutex);
	if (data.database != MyDatabaseId || skv_slot_was_invalidated(&data))
		return;

	/* A slot that is being made has confirmed nothing, and will begin after its restart_lsn. */
	if (!excused && Max(data.confirmed_flush, data.restart_lsn) < survey->target)
		survey->behind = lappend(survey->behind, pstrdup(NameStr(data.name)));
	if (dirty)
		survey->dirty = lappend(survey->dirty, pstrdup(NameStr(data.name)));
	if (!XLogRecPtrIsInvalid(data.restart_lsn) &&
		(XLogRecPtrIsInvalid(survey->restart) || data.restart_lsn < survey->restart))
		survey->restart = data.restart_lsn;
}

static Survey
survey_slots(Survey survey)
{
	if (max_replication_slots == 0)
		return survey;
	LWLockAcquire(ReplicationSlotControlLock, LW_SHARED);
	for (int i = 0; i < max_replication_slots; i++)
		if (ReplicationSlotCtl->replication_slots[i].in_use)
			survey_slot(&ReplicationSlotCtl->replication_slots[i], &survey);
	LWLockRelease(ReplicationSlotControlLock);
	return survey;
}

/*
 * A survey that no crash can take back, unless it names dirty slots.  The server
 * does not save a slot only because it has confirmed more, and merely logs a
 * failure to save one.
 */
static Survey
lasting_survey(XLogRecPtr target)
{
	Survey survey = {0};

	for (int attempt = 0; attempt < SAVE_ATTEMPTS && (attempt == 0 || survey.dirty); attempt++)
	{
		survey = survey_slots((Survey){.target = target, .mark_dirty = true});
		skv_save_dirty_slots();
		survey.dirty = survey_slots((Survey){0}).dirty;
	}
	return survey;
}

static TransactionId
committed_by(XLogReaderState *reader)
{
	uint8 info = XLogRecGetInfo(reader);
	xl_xact_parsed_commit commit;

	if (XLogRecGetRmid(reader) != RM_XACT_ID)
		return InvalidTransactionId;
	if ((info & XLOG_XACT_OPMASK) != XLOG_XACT_COMMIT_PREPARED)
		return (info & XLOG_XACT_OPMASK) == XLOG_XACT_COMMIT ? XLogRecGetXid(reader)
															 : InvalidTransactionId;
	ParseCommitRecord(info, (xl_xact_commit *) XLogRecGetData(reader), &commit);
	return commit.twophase_xid;
}

static TransactionId
writer_noticed_by(XLogReaderState *reader, uint64 generation)
{
	SkvImageNotice notice;

	if (XLogRecGetRmid(reader) != SKV_RMGR_ID || skv_record_kind(reader) != SKV_XLOG_NOTICE ||
		XLogRecGetDataLen(reader) != sizeof(notice))
		return InvalidTransactionId;
	memcpy(&notice, XLogRecGetData(reader), sizeof(notice));
	return notice.database == MyDatabaseId && notice.generation <= generation
			   ? notice.transaction
			   : InvalidTransactionId;
}

/*
 * The end of the last flushed commit of a transaction that began to write images after
 * `from`, or a later position.  A slot decodes none that began before its
 * restart_lsn.  Many consumers confirm only commits that they were sent.
 */
static XLogRecPtr
find_last_commit(XLogRecPtr from, uint64 generation)
{
	HASHCTL control = {.keysize = sizeof(TransactionId),
					   .entrysize = sizeof(TransactionId),
					   .hcxt = CurrentMemoryContext};
	ReadLocalXLogPageNoWaitPrivate progress = {0};
	XLogRecPtr end;
	XLogRecPtr last = from;
	XLogReaderState *reader;
	HTAB *writers;
	char *failure;

	if (XLogRecPtrIsInvalid(from))
		return from;
	end = GetFlushRecPtr(NULL);
	reader = end - from > MAX_SEARCH
				 ? NULL
				 : XLogReaderAllocate(wal_segment_size, NULL,
									  XL_ROUTINE(.page_read = read_local_xlog_page_no_wait,
												 .segment_open = wal_segment_open,
												 .segment_close = wal_segment_close),
									  &progress);
	if (reader == NULL)
		return end;

	writers = hash_create("securekv writers", 64, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	XLogBeginRead(reader, from);
	while (reader->EndRecPtr < end && XLogReadRecord(reader, &failure) != NULL)
	{
		TransactionId began = writer_noticed_by(reader, generation);
		TransactionId ended = committed_by(reader);

		CHECK_FOR_INTERRUPTS();
		if (TransactionIdIsValid(began))
			hash_search(writers, &began, HASH_ENTER, NULL);
		if (TransactionIdIsValid(ended) && hash_search(writers, &ended, HASH_REMOVE, NULL) != NULL)
			last = reader->EndRecPtr;
	}
	if (reader->EndRecPtr < end && !progress.end_of_wal)
		last = end;
	XLogReaderFree(reader);
	return last;
}

/* The newest generation before `before` that has images; 0 if the store has passed all such. */
static uint64
newest_with_images(const SkvKeyring *keyring, uint64 before)
{
	uint64 newest = 0;
	ListCell *cell;

	foreach (cell, keyring->images)
	{
		const SkvFact *fact = lfirst(cell);

		if (fact->database == MyDatabaseId && fact->generation < before)
			newest = Max(newest, fact->generation);
	}
	return newest >= keyring->first ? newest : 0;
}

/* The search for the last commit began where the slots of that primary did, and serves no others.
 */
static XLogRecPtr
position_to_pass(const SkvKeyring *keyring, uint64 generation)
{
	SkvImageFact state;
	const SkvFact *fact = skv_images_fact(keyring, generation, &state);

	if (state.stage == SKV_IMAGES_BEGUN)
		return PG_UINT64_MAX;
	if (RecoveryInProgress() || fact->timeline != GetWALInsertionTimeLine())
		return fact->lsn;
	return state.last_commit;
}

static char *
name_slots(const List *names, const char *why)
{
	StringInfoData words;
	ListCell *cell;

	initStringInfo(&words);
	foreach (cell, names)
		appendStringInfo(&words, "%sreplication slot %s", words.len > 0 ? " and " : "",
						 quote_identifier(lfirst(cell)));
	appendStringInfo(&words, ", %s", why);
	return words.data;
}

/* Records that a generation's writers have ended, or says what is in the way. */
static char *
end_images(SkvKeyring *keyring, uint64 generation)
{
	SkvImageFact state = {.stage = SKV_IMAGES_ENDED};
	char *writer = skv_images_writer(generation);
	Survey survey;

	if (writer != NULL)
		return writer;
	survey = lasting_survey(InvalidXLogRecPtr);
	if (survey.dirty != NIL)
		return name_slots(survey.dirty, "which could not be saved");

	/* This flushes WAL, in which a writer may have committed asynchronously. */
	skv_images_recall_keys();
	state.last_commit = find_last_commit(survey.restart, generation);
	skv_images_record(keyring, generation, state);
	return NULL;
}

char *
skv_images_keeper(SkvKeyring *keyring, uint64 generation)
{
	uint64 imaged = newest_with_images(keyring, generation);
	SkvImageFact state;
	XLogRecPtr target;
	Survey survey;
	char *words;

	if (imaged == 0)
		return NULL;
	(void) skv_images_fact(keyring, imaged, &state);
	if (RecoveryInProgress() && state.stage != SKV_IMAGES_RELEASED)
		return pstrdup("the primary, which keeps the key for its replication slots");
	if (state.stage == SKV_IMAGES_BEGUN && (words = end_images(keyring, imaged)) != NULL)
		return words;

	target = position_to_pass(keyring, imaged);
	survey = survey_slots((Survey){.target = target});
	if (survey.behind == NIL)
		survey = lasting_survey(target);
	if (survey.behind != NIL)
		return name_slots(survey.behind,
						  psprintf("which must confirm WAL up to %X/%X", LSN_FORMAT_ARGS(target)));
	if (survey.dirty != NIL)
		return name_slots(survey.dirty, "which could not be saved");

	(void) skv_images_fact(keyring, imaged, &state);
	if (state.stage != SKV_IMAGES_RELEASED)
	{
		state.stage = SKV_IMAGES_RELEASED;
		skv_images_record(keyring, imaged, state);
	}
	return NULL;
}

/*
 * The position that slots must pass for the images of the generations that a
 * rekey has ended, or else of all.  PG_UINT64_MAX if those are not over yet.
 */
static XLogRecPtr
known_position(bool all, uint64 *imaged)
{
	XLogRecPtr position = InvalidXLogRecPtr;
	SkvKeyWork work;

	/* Without a slot, even a damaged keyring can be dropped. */
	if (survey_slots((Survey){.target = PG_UINT64_MAX}).behind == NIL)
		return position;
	skv_work_begin(&work);
	if (work.keyring != NULL && work.keyring->current > 0)
	{
		skv_keyring_reach(work.keyring, 1);
		*imaged = newest_with_images(work.keyring, all ? PG_UINT64_MAX : work.keyring->complete);
		if (*imaged > 0)
			position = position_to_pass(work.keyring, *imaged);
	}
	skv_work_end(&work, NULL);
	return position;
}

List *
skv_slots_holding_back(void)
{
	uint64 imaged;
	XLogRecPtr target = known_position(false, &imaged);

	return target == PG_UINT64_MAX ? NIL : survey_slots((Survey){.target = target}).behind;
}

List *
skv_idle_slots_with_images(void)
{
	uint64 imaged = 0;
	XLogRecPtr target = RecoveryInProgress() ? InvalidXLogRecPtr : known_position(true, &imaged);

	if (target == PG_UINT64_MAX)
		target = find_last_commit(survey_slots((Survey){0}).restart, imaged);
	return survey_slots((Survey){.target = target, .only_idle = true}).behind;
}

List *
skv_slots_needing_images(void)
{
	uint64 imaged = 0;
	XLogRecPtr target = known_position(true, &imaged);

	if (target == PG_UINT64_MAX && skv_images_writer(imaged) == NULL)
	{
		skv_images_recall_keys();
		target = find_last_commit(survey_slots((Survey){0}).restart, imaged);
	}
	return survey_slots((Survey){.target = target}).behind;
}
