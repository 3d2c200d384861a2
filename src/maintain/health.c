/*
 * health.c
 *		The checks of securekv_health() on tables and on erasure.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_partitioned_table.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/catalog.h"
#include "ddl/method.h"
#include "index/index.h"
#include "index/methods.h"
#include "maintain/blocker.h"
#include "maintain/health.h"
#include "maintain/progress.h"
#include "maintain/requests.h"
#include "maintain/settings.h"
#include "maintain/tables.h"
#include "s3/stores.h"
#include "table/misfiled.h"
#include "table/options.h"

/* A snapshot that has lasted this many epochs is worth a row: a minute, by default. */
#define PATIENT_EPOCHS 6

static const SkvOidQuery partitioned_tables = {PartitionedRelationId, InvalidOid, InvalidAttrNumber,
											   Anum_pg_partitioned_table_partrelid};
static const SkvOidQuery parents = {InheritsRelationId, InheritsRelidSeqnoIndexId,
									Anum_pg_inherits_inhrelid, Anum_pg_inherits_inhparent};

/* The tables whose descendants an administrator would take to be encrypted. */
static List *
sealed_ancestors(void)
{
	List *tables = NIL;
	ListCell *cell;

	foreach (cell, skv_list_tables())
		if (skv_stores_packs(lfirst_oid(cell)))
			tables = lappend_oid(tables, lfirst_oid(cell));

	/* The list grows as it is walked. */
	foreach (cell, tables)
		if (get_rel_relispartition(lfirst_oid(cell)))
			tables = list_concat_unique_oid(tables, skv_catalog_oids(parents, lfirst_oid(cell)));
	foreach (cell, skv_catalog_oids(partitioned_tables, InvalidOid))
		if (skv_is_our_parent(lfirst_oid(cell)))
			tables = list_append_unique_oid(tables, lfirst_oid(cell));
	return tables;
}

void
skv_check_partitions(List **findings)
{
	List *descendants = NIL;
	ListCell *cell;

	foreach (cell, sealed_ancestors())
		descendants = list_concat(descendants, find_all_inheritors(lfirst_oid(cell), NoLock, NULL));
	list_sort(descendants, list_oid_cmp);
	list_deduplicate_oid(descendants);
	foreach (cell, descendants)
	{
		Oid relid = lfirst_oid(cell);
		char *name;

		if (get_rel_relkind(relid) != RELKIND_RELATION || skv_stores_packs(relid))
			continue;
		name = skv_relation_name(relid);
		skv_report(
			findings,
			(SkvFinding){
				SKV_WARNING, name,
				"This partition or child is not a securekv table, so its rows are plaintext and are never erased.",
				psprintf("ALTER TABLE %s SET ACCESS METHOD securekv", name)});
	}
}

static void
check_indexes(Relation table, List **findings)
{
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
	{
		Oid method = skv_relation_method(lfirst_oid(cell));

		if (OidIsValid(method) && skv_sealed_method_by_oid(method) == NULL)
			skv_report(
				findings,
				(SkvFinding){
					SKV_WARNING, skv_relation_name(lfirst_oid(cell)),
					psprintf(
						"This %s index holds values of %s in plaintext, and no rekey erases them.",
						get_am_name(method), skv_relation_name(RelationGetRelid(table))),
					"Drop it, and turn the table's option plaintext_indexes off before making another."});
	}
}

/* A restored dump has the option, whatever stores this server knows. */
static void
check_store(Relation table, List **findings)
{
	SkvTableOptions options;

	skv_table_options(table, &options);
	if (skv_offloads_by_age(&options) && skv_s3_find_store(options.offload_to) == NULL)
		skv_report(
			findings,
			(SkvFinding){
				SKV_WARNING, skv_relation_name(RelationGetRelid(table)),
				psprintf("Its rows are to be offloaded to store \"%s\", which this server lacks.",
						 options.offload_to),
				"Add that to securekv.object_stores, or reset the table's option offload_after."});
}

void
skv_check_tables(List **findings)
{
	ListCell *cell;

	foreach (cell, skv_list_tables())
	{
		SkvOpenTable open;
		SkvOpening opening = skv_open_table(lfirst_oid(cell), &open);

		CHECK_FOR_INTERRUPTS();
		if (opening == SKV_TABLE_BUSY)
			skv_report(findings,
					   (SkvFinding){SKV_NOTICE, skv_relation_name(lfirst_oid(cell)),
									psprintf("A rekey would now wait for %s.",
											 skv_name_lock_holders(open.busy, open.wanted)),
									"Let that transaction end."});
		if (opening != SKV_TABLE_OPEN)
			continue;
		if (open.misfiled)
			skv_report(
				findings,
				(SkvFinding){
					SKV_CRITICAL, skv_relation_name(lfirst_oid(cell)),
					"This table has the files of another access method, so its rows cannot be read.",
					skv_misfiled_remedy(open.table)});
		else
			check_indexes(open.table, findings);
		check_store(open.table, findings);
		skv_close_table(&open);
	}
}

void
skv_check_erasure(List **findings)
{
	TimestampTz since = TimestampTzPlusMilliseconds(GetCurrentTimestamp(),
													-(int64) PATIENT_EPOCHS * skv_epoch_length);
	char *holders;
	ListCell *cell;

	if (RecoveryInProgress())
		return;
	holders = skv_list_tables() != NIL ? skv_name_lasting_holders(since) : NULL;
	if (holders != NULL)
		skv_report(
			findings,
			(SkvFinding){
				SKV_WARNING, "erasure",
				psprintf("Rows that are deleted now cannot be erased, because of %s.", holders),
				"End that transaction, or drop that slot, and rekey."});
	foreach (cell, skv_progress_list())
	{
		const SkvProgress *rekey = lfirst(cell);

		if (rekey->database == MyDatabaseId && rekey->blocker[0] != '\0')
			skv_report(findings, (SkvFinding){SKV_WARNING, "erasure",
											  psprintf("The rekey of process %d is waiting for %s.",
													   rekey->pid, rekey->blocker),
											  "Remove the cause."});
	}
	if (skv_max_workers == 0 && skv_rekey_is_requested())
		skv_report(
			findings,
			(SkvFinding){
				SKV_WARNING, "erasure",
				"securekv_secure_delete() has asked for a rekey, but securekv.max_workers is 0.",
				"Raise securekv.max_workers."});
}
