/*
 * verify.c
 *		The order of the checks.
 *
 * All of them use one snapshot.  Each visible row has a version tuple of its
 * own, so if there are as many of one as of the other, none is without.
 */
#include "postgres.h"

#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "audit/check_objects.h"
#include "audit/check_rows.h"
#include "audit/check_versions.h"
#include "audit/verify.h"
#include "cascade/format.h"
#include "table/owner.h"
#include "table/stubs.h"

static void
try_companion(void *table)
{
	SkvCompanion *companion = skv_companion_open(table);
	SkvCompanionFacts facts;

	skv_companion_facts(companion, &facts);
	skv_companion_close(companion);
}

/* Goes over the rows again, for the locator or the indexes whose sums did not come out even. */
static void
look_up_unbalanced(SkvRowCheck *rows)
{
	ListCell *cell;

	rows->look_up = rows->balance != 0 && rows->companion->layout->nkeys > 0;
	foreach (cell, rows->indexes)
	{
		SkvIndexCheck *index = lfirst(cell);

		index->look_up = index->balance != 0;
		if (!index->look_up)
			rows->indexes = foreach_delete_current(rows->indexes, cell);
	}
	if (rows->look_up || rows->indexes != NIL)
		skv_check_rows(rows);
	foreach (cell, rows->indexes)
		skv_check_index_strays(lfirst(cell));
}

static void
look_for_stubs(void *arg)
{
	SkvRowCheck *rows = arg;

	rows->stays_local = skv_has_stubs(rows->companion);
}

static void
read_objects(void *arg)
{
	SkvRowCheck *rows = arg;

	rows->stays_local = !skv_check_objects(rows->faults, rows->companion);
}

/* Indexes are compared with values, so not with those of a table whose objects are left unread. */
static void
check_offloaded(SkvRowCheck *rows, const SkvSite *site, bool objects)
{
	if (!skv_attempt(rows->faults, site, look_for_stubs, rows))
		rows->stays_local = true;
	else if (rows->stays_local && objects)
		(void) skv_attempt(rows->faults, site, read_objects, rows);
	else if (rows->stays_local)
		ereport(NOTICE, (errmsg("offloaded data of \"%s\" is not read, nor compared with indexes",
								RelationGetRelationName(rows->companion->table)),
						 errhint("securekv_verify() does both given objects => true.")));
	if (rows->stays_local)
		rows->indexes = NIL;
}

static void
check_companion(SkvRowCheck *rows, Relation table, int64 versions, bool objects)
{
	SkvSite site = {table->rd_rel->reltoastrelid, SKV_META_BLOCK};

	if (!skv_attempt(rows->faults, &site, try_companion, table))
		return;
	rows->companion = skv_companion_open(table);
	check_offloaded(rows, &site, objects);
	skv_check_rows(rows);
	if (rows->visible != versions)
		skv_check_rows_of_versions(rows->faults, rows->companion, rows->snapshot);
	look_up_unbalanced(rows);
	skv_companion_close(rows->companion);
}

static bool
run_checks(SkvFaults *faults, Relation table, List *indexes, bool objects)
{
	SkvRowCheck rows = {.faults = faults, .snapshot = GetActiveSnapshot()};
	int64 before = faults->met;
	int64 versions = skv_check_versions(faults, table, rows.snapshot);
	bool heap_is_sound = faults->met == before;
	ListCell *cell;

	foreach (cell, indexes)
	{
		SkvIndexCheck *index = palloc0(sizeof(*index));

		index->faults = faults;
		index->table = table;
		index->rel = lfirst(cell);
		index->snapshot = heap_is_sound ? rows.snapshot : NULL;
		skv_check_index_file(index);
		if (index->comparable)
			rows.indexes = lappend(rows.indexes, index);
	}
	check_companion(&rows, table, versions, objects);
	return !rows.stays_local;
}

/* The snapshot is taken after the indexes were opened, so each valid one has all that it sees. */
static bool
verify(SkvFaults *faults, Relation table, List *indexes, bool objects)
{
	SkvFormerUser former = skv_become_owner(table);
	bool read_all;

	PushCopiedSnapshot(GetLatestSnapshot());

	read_all = run_checks(faults, table, indexes, objects);

	PopActiveSnapshot();
	skv_restore_user(former);
	return read_all;
}

void
skv_verify(SkvFaults *faults, Relation table, List *indexes)
{
	(void) verify(faults, table, indexes, false);
}

bool
skv_verify_with_objects(SkvFaults *faults, Relation table, List *indexes)
{
	return verify(faults, table, indexes, true);
}
