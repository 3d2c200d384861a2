/*
 * gather.c
 *		Gathering sealed statistics.
 *
 * ANALYZE gets no row from a securekv table, so it stores nothing.  We take a
 * sample of our own, have PostgreSQL's functions describe it, and keep the
 * result in the companion's notes.  Each value there names rows of the same
 * table that hold it, and goes before the last of them does.
 *
 * A partitioned table has no storage, so the statistics of a parent are copied
 * to each descendant, with only those values that the descendant holds.
 *
 * ShareUpdateExclusiveLock is held from before a table is sampled until its
 * notes are written, so no witness is purged in between.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_am.h"
#include "catalog/pg_inherits.h"
#include "commands/progress.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "postmaster/autovacuum.h"
#include "storage/lmgr.h"
#include "utils/backend_status.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/scratch.h"
#include "compat.h"
#include "crypto/scrub.h"
#include "statistics/extended.h"
#include "statistics/gather.h"
#include "statistics/witness.h"
#include "table/access.h"
#include "table/misfiled.h"
#include "table/notes.h"
#include "table/owner.h"

/* One run of ANALYZE. */
typedef struct Analysis
{
	Relation shape;	  /* the table that is described */
	List *tables;	  /* those that are sampled */
	Bitmapset *hosts; /* the places in that list of those that get the notes */
	List *subjects;
	bool extended; /* the statistics objects are wanted too */
	bool inherited;
} Analysis;

/* The memory context of the pass over an inheritance tree that we have already served. */
static MemoryContext served_pass;

static void
list_sources(SkvStatistic *statistic, const SkvSubject *subject, Relation shape, Relation host)
{
	Bitmapset *columns = NULL;

	pull_varattnos((Node *) subject->expression, 1, &columns);
	for (int bit = -1; (bit = bms_next_member(columns, bit)) >= 0;)
	{
		Form_pg_attribute column =
			TupleDescAttr(RelationGetDescr(shape), bit + FirstLowInvalidHeapAttributeNumber - 1);

		statistic->sources[statistic->header.nsources++] =
			get_attnum(RelationGetRelid(host), NameStr(column->attname));
	}
}

/* Stores a described subject in each host that gave rows to the sample. */
static void
store_subject(const Analysis *analysis, const SkvSample *sample, const SkvSubject *subject)
{
	for (int first = 0, end = 0; first < sample->count; first = end)
	{
		Relation host = list_nth(analysis->tables, sample->tables[first]);
		SkvCompanion *companion;
		SkvStatistic *statistic;
		MemoryContext caller;

		while (end < sample->count && sample->tables[end] == sample->tables[first])
			end++;
		if (!bms_is_member(sample->tables[first], analysis->hosts))
			continue;
		caller = skv_enter_scratch();
		statistic = skv_witness_statistic(sample, subject, first, end);
		list_sources(statistic, subject, analysis->shape, host);
		companion = skv_companion_open_to_write(host);
		skv_note_write(companion, subject->name, skv_statistic_encode(statistic));
		skv_companion_close(companion);
		skv_leave_scratch(caller);
	}
}

static void
run_analysis(const Analysis *analysis)
{
	List *sampled = list_copy(analysis->subjects);
	List *objects = analysis->extended ? skv_extended_objects(analysis->shape, &sampled) : NIL;
	SkvSample *sample;
	ListCell *cell;

	if (sampled == NIL)
		return;
	sample = skv_sample_tables(analysis->tables, analysis->shape, sampled);
	if (sample->count == 0)
		return;
	foreach (cell, analysis->subjects)
	{
		MemoryContext caller = skv_enter_scratch();

		if (skv_sample_describe(sample, lfirst(cell)))
			store_subject(analysis, sample, lfirst(cell));
		skv_leave_scratch(caller);
	}
	skv_extended_store(objects, sample, analysis->inherited);
	skv_scrub();
	for (int host = -1; (host = bms_next_member(analysis->hosts, host)) >= 0;)
		CacheInvalidateRelcache(list_nth(analysis->tables, host));
	CacheInvalidateRelcache(analysis->shape);
}

static bool
is_obsolete(SkvNoteName name, List *subjects)
{
	ListCell *cell;

	if (name.topic == SKV_TOPIC_INHERITED)
		return get_rel_relkind((Oid) (name.serial >> 16)) == '\0';
	foreach (cell, subjects)
		if (memcmp(&((SkvSubject *) lfirst(cell))->name, &name, sizeof(name)) == 0)
			return false;
	return name.topic == SKV_TOPIC_EXPRESSION;
}

/* Removes the notes on indexes and ancestors that are gone. */
static void
remove_obsolete(Relation table, List *subjects)
{
	SkvCompanion *companion = skv_companion_open(table);
	SkvNoteName name = {0};

	while (skv_note_next(companion, &name))
		if (is_obsolete(name, subjects))
			skv_note_write(companion, name, skv_bytes(NULL, 0));
	skv_companion_close(companion);
}

static void
analyze_table(Relation table)
{
	Analysis analysis = {.shape = table,
						 .tables = list_make1(table),
						 .hosts = bms_make_singleton(0),
						 .subjects = skv_column_subjects(table, false),
						 .extended = true};

	analysis.subjects = list_concat(analysis.subjects, skv_index_subjects(table));
	run_analysis(&analysis);
	remove_obsolete(table, analysis.subjects);
}

static bool
can_be_sampled(Relation table)
{
	return table->rd_rel->relkind == RELKIND_RELATION && !RELATION_IS_OTHER_TEMP(table) &&
		   (skv_is_our_table(table) || table->rd_rel->relam == HEAP_TABLE_AM_OID);
}

/* A descendant that is being vacuumed is sampled, but keeps the notes that it has. */
static void
analyze_descendants(Oid parent)
{
	Analysis analysis = {.shape = table_open(parent, NoLock), .extended = true, .inherited = true};
	ListCell *cell;

	foreach (cell, find_all_inheritors(parent, AccessShareLock, NULL))
	{
		Relation table = table_open(lfirst_oid(cell), NoLock);

		if (!can_be_sampled(table))
		{
			table_close(table, NoLock);
			continue;
		}
		if (skv_is_our_table(table) && ConditionalLockRelation(table, ShareUpdateExclusiveLock))
			analysis.hosts = bms_add_member(analysis.hosts, list_length(analysis.tables));
		analysis.tables = lappend(analysis.tables, table);
	}
	analysis.subjects = skv_column_subjects(analysis.shape, true);
	run_analysis(&analysis);
	foreach (cell, analysis.tables)
		table_close(lfirst(cell), bms_is_member(foreach_current_index(cell), analysis.hosts)
									  ? ShareUpdateExclusiveLock
									  : NoLock);
	table_close(analysis.shape, NoLock);
}

/* Only its progress report tells an access method for whom ANALYZE is scanning. */
static Oid
parent_being_analyzed(void)
{
	if (MyBEEntry != NULL && pgstat_track_activities &&
		MyBEEntry->st_progress_command == PROGRESS_COMMAND_ANALYZE &&
		MyBEEntry->st_progress_param[PROGRESS_ANALYZE_PHASE] ==
			PROGRESS_ANALYZE_PHASE_ACQUIRE_SAMPLE_ROWS_INH)
		return MyBEEntry->st_progress_command_target;
	return InvalidOid;
}

static void
end_pass(void *arg pg_attribute_unused())
{
	served_pass = NULL;
}

/* Whether this is the first securekv table of a pass, each of which has its own memory context. */
static bool
begin_pass(void)
{
	MemoryContextCallback *callback;

	if (served_pass == CurrentMemoryContext)
		return false;
	callback = palloc0(sizeof(MemoryContextCallback));
	callback->func = end_pass;
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
	served_pass = CurrentMemoryContext;
	return true;
}

/* ANALYZE has already become the owner of the table that it describes. */
void
skv_statistics_analyze(Relation table)
{
	Oid parent = parent_being_analyzed();
	MemoryContext caller;

	if (OidIsValid(parent) ? !begin_pass()
						   : !CheckRelationLockedByMe(table, ShareUpdateExclusiveLock, false))
		return;
	if (!skv_keyring_try_load())
	{
		ereport(skv_in_autovacuum() ? DEBUG1 : WARNING,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("skipping statistics of \"%s\" --- the securekv key is not available",
						RelationGetRelationName(table)),
				 errhint("Run ANALYZE again when the table can be read.")));
		return;
	}
	caller = skv_enter_scratch();
	if (OidIsValid(parent))
		analyze_descendants(parent);
	else
		analyze_table(table);
	skv_leave_scratch(caller);
}

static bool
was_analyzed(Relation table)
{
	SkvCompanion *companion;
	SkvNoteName name = {0};
	bool found;

	if (!skv_is_our_table(table) || skv_is_misfiled(table))
		return table->rd_rel->reltuples > 0;
	companion = skv_companion_open(table);
	found = skv_note_next(companion, &name);
	skv_companion_close(companion);
	return found;
}

/* The old notes name rows that the new table lacks, so it is sampled afresh. */
void
skv_statistics_after_rewrite(Relation new_table)
{
	Relation old_table = table_open(new_table->rd_rel->relrewrite, NoLock);
	MemoryContext caller = skv_enter_scratch();

	/* A concurrent refresh fills a temporary table, which replaces nothing. */
	if (RelationUsesLocalBuffers(new_table) == RelationUsesLocalBuffers(old_table) &&
		was_analyzed(old_table))
	{
		Analysis analysis = {
			.shape = old_table, .tables = list_make1(new_table), .hosts = bms_make_singleton(0)};
		SkvFormerUser former = skv_become_owner(old_table);

		analysis.subjects = skv_column_subjects(old_table, false);
		analysis.subjects = list_concat(analysis.subjects, skv_index_subjects(old_table));
		run_analysis(&analysis);
		skv_restore_user(former);
	}
	skv_leave_scratch(caller);
	table_close(old_table, NoLock);
}
