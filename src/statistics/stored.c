/*
 * stored.c
 *		Reading sealed statistics, and purging the values of dead rows from them.
 */
#include "postgres.h"

#include "utils/inval.h"
#include "utils/rel.h"

#include "base/compare.h"
#include "base/scratch.h"
#include "base/try.h"
#include "crypto/scrub.h"
#include "statistics/stored.h"

SkvStatistic *
skv_statistics_read(Relation table, SkvNoteName name)
{
	SkvCompanion *companion = skv_companion_open(table);
	SkvNote note = skv_note_read(companion, name);
	SkvStatistic *statistic = note.bytes.data ? skv_statistic_decode(note.bytes) : NULL;

	skv_companion_close(companion);
	return statistic != NULL && skv_statistic_is_native(statistic) ? statistic : NULL;
}

static bool
has_its_sources(const SkvStatistic *statistic, TupleDesc columns)
{
	for (int i = 0; i < statistic->header.nsources; i++)
		if (statistic->sources[i] < 1 || statistic->sources[i] > columns->natts ||
			TupleDescAttr(columns, statistic->sources[i] - 1)->attisdropped)
			return false;
	return true;
}

typedef struct Edition
{
	SkvCompanion *companion;
	SkvNoteName name;
	SkvBytes bytes;
} Edition;

static void
write_edition(void *arg)
{
	const Edition *edition = arg;

	skv_note_write(edition->companion, edition->name, edition->bytes);
}

/* The server has no SQLSTATE for a quota, or for a limit on a file's size. */
static bool
is_lack_of_room(const ErrorData *error)
{
	return error->sqlerrcode == ERRCODE_DISK_FULL || error->saved_errno == EDQUOT ||
		   error->saved_errno == EFBIG;
}

/* A new edition is written before the old one goes.  If there is no room for it, both go. */
static bool
try_to_replace(SkvCompanion *companion, SkvNoteName name, SkvBytes bytes)
{
	Edition edition = {companion, name, bytes};
	ErrorData *error = skv_try(write_edition, &edition);

	if (error == NULL)
		return true;
	if (!is_lack_of_room(error))
		ReThrowError(error);
	skv_note_write(companion, name, skv_bytes(NULL, 0));
	return false;
}

/* What a crash left of other editions goes too, since their witnesses are not looked at. */
static bool
purge_note(SkvCompanion *companion, SkvNoteName name, const uint64 *row_ids, size_t count)
{
	SkvNote note = skv_note_read(companion, name);
	SkvStatistic *statistic = note.bytes.data ? skv_statistic_decode(note.bytes) : NULL;
	bool dropped;

	if (statistic == NULL || !has_its_sources(statistic, RelationGetDescr(companion->table)))
	{
		skv_note_write(companion, name, skv_bytes(NULL, 0));
		return true;
	}
	if (!skv_statistic_forget(statistic, row_ids, count) && !note.untidy)
		return false;
	dropped = skv_statistic_drop_unwitnessed(statistic);
	return !try_to_replace(companion, name, skv_statistic_encode(statistic)) || dropped;
}

void
skv_statistics_purge(SkvCompanion *companion, uint64 *row_ids, size_t count)
{
	SkvNoteName name = {0};
	bool changed = false;

	if (count > 1)
		qsort(row_ids, count, sizeof(uint64), skv_compare_uint64);
	for (bool more = true; more;)
	{
		MemoryContext caller = skv_enter_scratch();

		more = skv_note_next(companion, &name);
		if (more)
			changed |= purge_note(companion, name, row_ids, count);
		skv_leave_scratch(caller);
	}
	if (!changed)
		return;
	skv_scrub_stack();
	CacheInvalidateRelcache(companion->table);
}
