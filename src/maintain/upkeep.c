/*
 * upkeep.c
 *		Keeping tables small.
 *
 * A table that someone else has locked is left for a later visit.
 */
#include "postgres.h"

#include "access/transam.h"
#include "commands/vacuum.h"
#include "nodes/makefuncs.h"
#include "storage/procarray.h"
#include "tcop/pquery.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "compat_heap.h"
#include "maintain/chore.h"
#include "maintain/retention.h"
#include "maintain/settings.h"
#include "maintain/statement.h"
#include "maintain/tables.h"
#include "maintain/upkeep.h"
#include "table/access.h"
#include "table/merge.h"
#include "table/options.h"
#include "table/vacuum.h"

/* Scattered writes to a large table would each have the worker repack a leaf, so that rests too. */
#define FOLDING_REST_FACTOR 40

/* Where nothing is written, rows expire at most this late, if that rest allows. */
#define IDLE_EXPIRY_PERIOD (60 * USECS_PER_SEC)

/* What a first look at the tables found to do; lists of OIDs. */
typedef struct Agenda
{
	MemoryContext memory;
	List *expire;
	List *vacuum;
	List *offload;
	List *merge;			  /* in append mode */
	List *fold;				  /* in generic mode, whose writers would do it in time */
	int64 shortest_retention; /* in microseconds, up to IDLE_EXPIRY_PERIOD */
	TransactionId horizon;
} Agenda;

static bool
open_ours(SkvVisit *visit, Oid relid, SkvOpenTable *open)
{
	SkvOpening opening = skv_open_table(relid, open);

	visit->held_up |= opening == SKV_TABLE_BUSY;
	if (opening != SKV_TABLE_OPEN)
		return false;
	if (skv_is_our_table(open->table))
		return true;
	skv_close_table(open);
	return false;
}

static void
add_to(Agenda *agenda, List **list, Oid relid)
{
	MemoryContext caller = MemoryContextSwitchTo(agenda->memory);

	*list = lappend_oid(*list, relid);
	MemoryContextSwitchTo(caller);
}

static void
look_at_table(const SkvChore *chore)
{
	Agenda *agenda = chore->arg;
	SkvTableOptions options;
	SkvOpenTable open;

	if (!open_ours(chore->visit, chore->relid, &open))
		return;
	skv_table_options(open.table, &options);
	if (options.retain_column != InvalidAttrNumber)
	{
		add_to(agenda, &agenda->expire, chore->relid);
		if (options.retain.month == 0 && options.retain.day == 0)
			agenda->shortest_retention = Min(agenda->shortest_retention, options.retain.time);
	}
	if (skv_offloads_by_age(&options))
		add_to(agenda, &agenda->offload, chore->relid);
	if (skv_table_needs_vacuum(open.table))
	{
		add_to(agenda, &agenda->vacuum, chore->relid);
		agenda->horizon = GetOldestNonRemovableTransactionId(open.table);
	}
	if (skv_table_needs_merge(open.table) || skv_table_may_be_loose(open.table))
		add_to(agenda, options.policy.append ? &agenda->merge : &agenda->fold, chore->relid);
	skv_close_table(&open);
}

static TimestampTz
next_expiry(const SkvVisit *visit, const Agenda *agenda)
{
	int64 rest = Max((int64) skv_epoch_length * 1000, SKV_EXPIRY_REST_FACTOR * visit->expiry_cost);

	return visit->last_expiry +
		   Max(rest, visit->nothing_to_expire ? agenda->shortest_retention : 0);
}

static void
expire_tables(SkvVisit *visit, const Agenda *agenda)
{
	TimestampTz start = GetCurrentTimestamp();
	ListCell *cell;

	if (agenda->expire == NIL)
		return;
	if (start >= next_expiry(visit, agenda))
	{
		visit->nothing_to_expire = true;
		visit->expiry_cost = 0;
		foreach (cell, agenda->expire)
		{
			start = GetCurrentTimestamp();
			if (skv_expire_table(visit, lfirst_oid(cell)))
				visit->expiry_cost += GetCurrentTimestamp() - start;
			else
				visit->nothing_to_expire = false;
		}
		visit->last_expiry = GetCurrentTimestamp();
	}
	skv_revisit_at(visit, next_expiry(visit, agenda));
}

static DefElem *
vacuum_option(const char *name, const char *value)
{
	return makeDefElem(pstrdup(name), (Node *) makeString(pstrdup(value)), -1);
}

/* A purge alone would leave the version tuples' line pointers to pile up. */
static void
vacuum_table(const SkvChore *chore)
{
	const Agenda *agenda = chore->arg;
	MemoryContext transaction = MemoryContextSwitchTo(agenda->memory);
	VacuumStmt *command = makeNode(VacuumStmt);
	ParseState *parser = make_parsestate(NULL);
	SkvOpenTable open;
	bool free;

	command->is_vacuumcmd = true;
	command->rels = list_make1(makeVacuumRelation(NULL, chore->relid, NIL));
	command->options =
		list_make4(vacuum_option("skip_locked", "on"), vacuum_option("truncate", "off"),
				   vacuum_option("process_toast", "off"),
				   makeDefElem(pstrdup("parallel"), (Node *) makeInteger(0), -1));
	MemoryContextSwitchTo(transaction);

	if (!open_ours(chore->visit, chore->relid, &open))
		return;
	free = skv_reserve_table(&open);
	skv_close_table(&open);
	if (!free)
		return;

	/* VACUUM commits as it goes, and keeps its own state under this context. */
	PortalContext = agenda->memory;
	ExecVacuum(parser, command, true);
	PortalContext = NULL;
}

/* Until the horizon moves, another vacuum would find what the last one had to leave. */
static void
vacuum_tables(SkvVisit *visit, Agenda *agenda)
{
	ListCell *cell;

	if (agenda->vacuum == NIL)
		return;
	visit->held_up = true;
	if (agenda->horizon == visit->last_vacuum)
		return;
	visit->last_vacuum = agenda->horizon;
	foreach (cell, agenda->vacuum)
	{
		if (!skv_run_chore((SkvChore){visit, "vacuuming", lfirst_oid(cell), agenda}, vacuum_table))
			visit->last_vacuum = InvalidTransactionId;
	}
}

/* Writers get room in their leaves, which is taken back once an epoch has passed without any. */
static void
tighten(SkvVisit *visit, Relation table)
{
	if (!skv_table_may_be_loose(table) || !skv_table_tighten(table))
		return;
	skv_statement_hide_snapshots(false);
	if (skv_may_truncate(table) && !skv_table_shrink(table))
	{
		elog(DEBUG1, "\"%s\" is in use, and will be truncated later",
			 RelationGetRelationName(table));
		visit->held_up = true;
		return;
	}
	skv_table_note_tight(table);
	elog(DEBUG1, "\"%s\" has been tightened", RelationGetRelationName(table));
}

static void
merge_table(const SkvChore *chore)
{
	TimestampTz closed = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), -skv_epoch_length);
	SkvOpenTable open;

	if (!open_ours(chore->visit, chore->relid, &open))
		return;
	skv_statement_hide_snapshots(true);
	if (skv_reserve_table(&open))
		(void) skv_table_merge_epochs(open.table, closed, true);
	if (skv_table_needs_merge(open.table))
		skv_revisit_at(chore->visit, closed + (int64) skv_epoch_length * 2000);
	else if (open.exclusive)
		tighten(chore->visit, open.table);
	skv_close_table(&open);
}

static void
merge_tables(SkvVisit *visit, const List *tables)
{
	ListCell *cell;

	foreach (cell, tables)
		skv_run_chore((SkvChore){visit, "merging", lfirst_oid(cell), NULL}, merge_table);
}

static void
fold_tables(SkvVisit *visit, const List *tables)
{
	TimestampTz start = GetCurrentTimestamp();

	if (tables == NIL)
		return;
	if (visit->written && start < visit->next_folding)
	{
		skv_revisit_at(visit, TimestampTzPlusMilliseconds(start, skv_epoch_length));
		return;
	}
	merge_tables(visit, tables);
	visit->next_folding = start + (1 + FOLDING_REST_FACTOR) * (GetCurrentTimestamp() - start);
}

List *
skv_keep_up_tables(SkvVisit *visit, const List *tables)
{
	Agenda agenda = {.memory = CurrentMemoryContext, .shortest_retention = IDLE_EXPIRY_PERIOD};
	ListCell *cell;

	foreach (cell, tables)
		skv_run_chore((SkvChore){visit, "looking at", lfirst_oid(cell), &agenda}, look_at_table);
	expire_tables(visit, &agenda);
	vacuum_tables(visit, &agenda);
	merge_tables(visit, agenda.merge);
	fold_tables(visit, agenda.fold);
	return agenda.offload;
}
