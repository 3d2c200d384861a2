/*
 * repair.c
 *		The order of a repair.
 *
 * With writers held off and the source past a mark in our WAL, an honest source has every page as
 * we should.  But its disk may have lost a write, and a copy that goes through WAL replaces those
 * of all other standbys.  So sealed copies first only stand in, for this session, while the table
 * is verified as it would be.
 */
#include "postgres.h"

#include "access/relation.h"
#include "commands/tablecmds.h"
#include "miscadmin.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "audit/verify.h"
#include "base/fault.h"
#include "base/nap.h"
#include "base/try.h"
#include "cascade/page.h"
#include "index/index.h"
#include "repair/install.h"
#include "repair/receipt.h"
#include "repair/sealed.h"
#include "repair/versions.h"
#include "table/access.h"

#define POLL_MS 20

typedef struct Work
{
	SkvRepair repair;
	List *indexes;
	List *sealed; /* the companion, and the indexes */
	Oid companion;

	/* For the trial. */
	bool versions_lost;
	bool rows_lost;
	List *others;  /* an SkvLoss for each fault that is not a copy's */
	List *doubted; /* OIDs of the sealed files whose unproven copies are refused */
} Work;

static const SkvRepair *on_trial;

/* A page that stays lost reads as one that is plainly damaged, so every fault names its block. */
static const SkvPageHeader *
stand_in(Relation rel, BlockNumber block)
{
	static const SkvMetaPage ruin = {.header.magic = ~(uint32) SKV_PAGE_MAGIC};
	const SkvLoss *loss = skv_find_loss(on_trial, skv_site(rel, block));

	if (loss == NULL || loss->mended)
		return NULL;
	return loss->copy != NULL ? (const SkvPageHeader *) loss->copy->page.data : &ruin.header;
}

static bool
has_unproven_copy(const SkvRepair *repair, Oid relation)
{
	ListCell *cell;

	foreach (cell, repair->losses)
	{
		const SkvLoss *loss = lfirst(cell);

		if (loss->copy != NULL && !loss->proven && loss->site.relation == relation)
			return true;
	}
	return false;
}

/* Whether a fault follows from damage that is known, and stays. */
static bool
is_explained(const Work *work, SkvSite site)
{
	const SkvLoss *loss = skv_find_loss(&work->repair, site);

	if (site.block == InvalidBlockNumber)
		return work->versions_lost || work->rows_lost;
	return (loss != NULL && loss->copy == NULL) ||
		   (work->versions_lost && site.relation == work->companion);
}

/* Any other is blamed on the copies, if there are any; else it may be damage of its own. */
static void
weigh_fault(void *arg, SkvSite site, const char *fault)
{
	Work *work = arg;
	SkvRepair *repair = &work->repair;
	Oid file = site.relation == RelationGetRelid(repair->table) ? work->companion : site.relation;
	MemoryContext caller;

	if (is_explained(work, site) || list_member_oid(work->doubted, file))
		return;
	caller = MemoryContextSwitchTo(repair->context);
	if (has_unproven_copy(repair, file))
		work->doubted = lappend_oid(work->doubted, file);
	else if (site.block != InvalidBlockNumber)
	{
		SkvLoss *other = palloc(sizeof(SkvLoss));

		*other = (SkvLoss){.site = site, .fault = pstrdup(fault)};
		work->others = lappend(work->others, other);
	}
	MemoryContextSwitchTo(caller);
}

/* Only the rows show what an index lacks, so the objects are read if an index's copy needs that. */
static void
verify_copies(Work *work, SkvFaults *faults)
{
	SkvRepair *repair = &work->repair;
	List *unproven = NIL;
	ListCell *cell;

	foreach (cell, work->indexes)
		if (has_unproven_copy(repair, RelationGetRelid((Relation) lfirst(cell))))
			unproven = lappend_oid(unproven, RelationGetRelid((Relation) lfirst(cell)));
	if (unproven == NIL)
		skv_verify(faults, repair->table, work->indexes);
	else if (!skv_verify_with_objects(faults, repair->table, work->indexes))
		work->doubted = list_concat(work->doubted, unproven);
}

/* It is spared where it could only spread the damage of version tuples; see versions.c. */
static void
verify_as_mended(Work *work)
{
	SkvRepair *repair = &work->repair;
	SkvFaults *faults = palloc0(sizeof(SkvFaults));
	bool needed = false;
	ListCell *cell;

	foreach (cell, repair->losses)
	{
		const SkvLoss *loss = lfirst(cell);

		if (loss->site.relation == RelationGetRelid(repair->table))
			work->versions_lost |= !loss->mended;
		else
			needed |= loss->copy != NULL && !loss->proven;
		work->rows_lost |= loss->site.relation == work->companion && loss->copy == NULL;
	}
	*faults = (SkvFaults){.report = weigh_fault, .arg = work};
	if (needed || !work->versions_lost)
		verify_copies(work, faults);

	foreach (cell, list_member_oid(work->doubted, work->companion) ? NIL : work->others)
	{
		const SkvLoss *other = lfirst(cell);

		if (skv_find_loss(repair, other->site) == NULL)
			skv_refuse(skv_note_loss(repair, other->site, other->fault, NULL),
					   "The source has no better copy.");
	}
}

static void
forget_stand_ins(Work *work)
{
	ListCell *cell;

	foreach (cell, work->repair.losses != NIL ? work->sealed : NIL)
		RelationSetTargetBlock((Relation) lfirst(cell), InvalidBlockNumber);
}

/* The version tuples are mended here, since nothing can stand in for them. */
static void
hold_trial(Work *work)
{
	SkvRepair *repair = &work->repair;

	forget_stand_ins(work);
	on_trial = repair;
	skv_stand_in_hook = stand_in;
	PG_TRY();
	{
		if (!skv_examine_versions(repair))
			work->doubted = list_make1_oid(work->companion);
		skv_install_copies(repair, repair->table);
		if (repair->unfit == NULL)
			verify_as_mended(work);
	}
	PG_FINALLY();
	{
		skv_stand_in_hook = NULL;
		forget_stand_ins(work);
	}
	PG_END_TRY();
}

static void
mend(void *arg)
{
	Work *work = arg;
	SkvRepair *repair = &work->repair;
	ListCell *cell;

	foreach (cell, work->sealed)
	{
		skv_examine_sealed(repair, lfirst(cell));
		skv_lengthen_file(repair, lfirst(cell));
	}
	hold_trial(work);
	skv_fault_point("repair-tried");

	foreach (cell, repair->losses)
	{
		SkvLoss *loss = lfirst(cell);

		if (loss->copy != NULL && !loss->proven &&
			list_member_oid(work->doubted, loss->site.relation))
			skv_refuse(loss, "With the source's copies, the table would still lack something, or "
							 "have what it should not: they may be older.");
	}
	foreach (cell, work->sealed)
		skv_install_copies(repair, lfirst(cell));
}

/* What was mended before an error or a cancellation is signed for too. */
static void
mend_and_sign(Work *work)
{
	MemoryContext context = CurrentMemoryContext;
	ErrorData *volatile error = NULL;

	PG_TRY();
	{
		error = skv_try(mend, work);
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		error = CopyErrorData();
		FlushErrorState();
	}
	PG_END_TRY();
	skv_announce_versions(&work->repair);
	skv_sign_repair(&work->repair, error == NULL);
	if (error != NULL)
		ReThrowError(error);
}

/* A rekey changes pages of keys under no lock on the table that would conflict with ours. */
static void
hold_off_rekeys(void)
{
	TimestampTz deadline =
		TimestampTzPlusMilliseconds(GetCurrentTimestamp(), skv_repair_timeout_ms);

	while (!skv_keyring_try_begin_change())
	{
		if (GetCurrentTimestamp() >= deadline)
			ereport(ERROR, (errcode(ERRCODE_LOCK_NOT_AVAILABLE),
							errmsg("cannot repair while a rekey or another repair is running"),
							errhint("Wait for it, or raise securekv.repair_timeout.")));
		skv_nap(POLL_MS);
	}
}

static void
open_files(Work *work)
{
	Relation table = work->repair.table;
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
	{
		Relation index = relation_open(lfirst_oid(cell), AccessShareLock);

		if (skv_is_our_index(index))
		{
			work->indexes = lappend(work->indexes, index);
			continue;
		}
		ereport(NOTICE, (errmsg("skipping \"%s\", which is not stored by securekv",
								RelationGetRelationName(index))));
		relation_close(index, AccessShareLock);
	}
	work->sealed = list_copy(work->indexes);
	work->companion = table->rd_rel->reltoastrelid;
	if (OidIsValid(work->companion))
		work->sealed = lcons(relation_open(work->companion, AccessShareLock), work->sealed);
}

static void
repair_table(Work *work)
{
	SkvRepair *repair = &work->repair;
	ListCell *cell;

	CheckTableNotInUse(repair->table, "securekv_repair()");
	open_files(work);
	skv_repair_begin(repair);
	repair->unfit = skv_source_catch_up(repair->source);
	mend_and_sign(work);
	if (repair->damaged_there > 0)
		ereport(WARNING, (errmsg("the source has damaged pages of \"%s\" that are sound here",
								 RelationGetRelationName(repair->table)),
						  errdetail("Their number is " INT64_FORMAT ".", repair->damaged_there),
						  errhint("Rebuild that standby.")));
	foreach (cell, work->sealed)
		relation_close(lfirst(cell), AccessShareLock);
}

List *
skv_repair(Oid relid, SkvSource *source)
{
	Work *work = palloc0(sizeof(Work));

	skv_keyring_load();
	hold_off_rekeys();

	/* A stronger lock would reach the standby, and keep it from answering. */
	work->repair.source = source;
	work->repair.table = try_relation_open(relid, ExclusiveLock);
	if (work->repair.table != NULL)
	{
		if (skv_is_our_table(work->repair.table))
			repair_table(work);
		relation_close(work->repair.table, ExclusiveLock);
	}
	skv_keyring_end_change();
	return work->repair.losses;
}
