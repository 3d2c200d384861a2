/*
 * convert.c
 *		What a rewrite needs when it brings a table from another access method.
 *
 * Every rewrite begins by making a transient table, so this is the one place
 * that sees them all, before any row has moved.  The old table is locked
 * exclusively.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/heap.h"
#include "catalog/pg_inherits.h"
#include "catalog/toasting.h"
#include "commands/defrem.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/catalog.h"
#include "ddl/convert.h"
#include "ddl/method.h"
#include "ddl/refusals.h"

static const SkvOidQuery parents = {InheritsRelationId, InheritsRelidSeqnoIndexId,
									Anum_pg_inherits_inhrelid, Anum_pg_inherits_inhparent};

/* Statistics hold values of the table: its own, its indexes', and those of its ancestors. */
static void
remove_statistics(Oid relid)
{
	/* This lock keeps ANALYZE from updating the same catalog rows. */
	Relation table = relation_open(relid, ShareUpdateExclusiveLock);
	ListCell *cell;

	RemoveStatistics(relid, 0);
	foreach (cell, RelationGetIndexList(table))
		RemoveStatistics(lfirst_oid(cell), 0);
	foreach (cell, RelationGetStatExtList(table))
	{
		RemoveStatisticsDataById(lfirst_oid(cell), false);
		RemoveStatisticsDataById(lfirst_oid(cell), true);
	}
	relation_close(table, NoLock);
	CommandCounterIncrement();

	foreach (cell, skv_catalog_oids(parents, relid))
		remove_statistics(lfirst_oid(cell));
}

/* Core gives the transient table a TOAST table only if the old one has one. */
static void
ensure_companion(Oid old, Oid transient)
{
	Relation table = relation_open(old, NoLock);
	bool has_toast = OidIsValid(table->rd_rel->reltoastrelid);

	relation_close(table, NoLock);
	if (!has_toast)
		NewHeapCreateToastTable(transient, (Datum) 0, AccessExclusiveLock, InvalidOid);
}

void
skv_rewrite_begins(Oid old, Oid transient)
{
	if (skv_is_companion_id(old))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("cannot rewrite \"%s\" by itself", get_rel_name(old)),
						errdetail("It is the companion of a securekv table, and holds its rows."),
						errhint("Run VACUUM FULL on that table.")));
	if (skv_stores_packs(old))
		return;

	skv_refuse_plaintext_indexes(old);
	CommandCounterIncrement();
	ensure_companion(old, transient);
	remove_statistics(old);
	ereport(NOTICE,
			(errmsg("the plaintext of \"%s\" stays in old WAL and backups", get_rel_name(old)),
			 errdetail("No rekey erases it there, nor in disk blocks that the table frees."),
			 errhint("Retire those copies, and run VACUUM FULL on pg_statistic and "
					 "pg_statistic_ext_data, which held samples of it.")));
}
