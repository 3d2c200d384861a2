/*
 * vacuum.c
 *		VACUUM: a purge, heap's vacuum of the version tuples, and a merge.
 *
 * Freezing needs no key, and must not wait for one, or a database that stays
 * locked would run out of transaction ids.  Nor must it wait for an object store.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/multixact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/try.h"
#include "compat.h"
#include "compat_heap.h"
#include "crypto/scrub.h"
#include "keyring/keyring.h"
#include "table/access.h"
#include "table/companion.h"
#include "table/merge.h"
#include "table/purge.h"
#include "table/stubs.h"
#include "table/vacuum.h"

/* A table is due when its dead rows pass this number, plus this share of its live ones. */
#define DEAD_ROWS_BASE 1000
#define DEAD_ROWS_DIVISOR 5

/* The number is less where fewer rows than that take this many pages. */
#define DEAD_PAGES_BASE 128

/* It may wrap round, or be reset, and then calls for one VACUUM too many. */
static uint32
churn_of(const PgStat_StatTabEntry *counts)
{
	return counts != NULL ? (uint32) (counts->tuples_updated + counts->tuples_deleted) : 0;
}

static void
note_churn(Relation table, uint32 churn)
{
	SkvCompanion *companion = skv_companion_open(table);
	SkvCompanionFacts facts;

	skv_companion_facts(companion, &facts);
	if (companion->file.exists && facts.churn != churn)
		skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, churn),
							 skv_bytes(&churn, sizeof(churn)));
	skv_companion_close(companion);
}

static int64
most_dead_rows(Relation table, const PgStat_StatTabEntry *entry)
{
	int64 rows = skv_live_tuples(entry) + skv_dead_tuples(entry);
	SkvFile file;
	int64 pages;

	skv_companion_file_open(table, &file);
	pages = RelationGetNumberOfBlocks(file.rel);
	skv_companion_file_close(&file);
	return Min(DEAD_ROWS_BASE, DEAD_PAGES_BASE * Max(rows, 1) / Max(pages, 1)) +
		   skv_live_tuples(entry) / DEAD_ROWS_DIVISOR;
}

/* The server stops counting a HOT update's old version once that is pruned, but its row remains. */
bool
skv_table_needs_vacuum(Relation table)
{
	const PgStat_StatTabEntry *entry = pgstat_fetch_stat_tabentry(RelationGetRelid(table));
	SkvCompanion *companion;
	SkvCompanionFacts facts;
	uint32 churn = churn_of(entry);
	int64 most;

	if (entry == NULL)
		return false;
	most = most_dead_rows(table, entry);
	if (skv_dead_tuples(entry) > most)
		return true;
	if (entry->tuples_hot_updated == 0 || !skv_table_needs_purge(table))
		return false;

	companion = skv_companion_open(table);
	skv_companion_facts(companion, &facts);
	skv_companion_close(companion);
	return (uint32) (churn - facts.churn) > most;
}

/* It holds no transaction ids, but core goes by what pg_class says of that. */
static void
vacuum_companion(Relation companion)
{
	skv_report_empty_vacuum(companion, RelationGetNumberOfBlocks(companion),
							GetOldestNonRemovableTransactionId(companion), GetOldestMultiXactId());
}

static bool
has_key(Relation table)
{
	return table->rd_rel->relpersistence == RELPERSISTENCE_TEMP || skv_keyring_try_load();
}

/* It ends by changing the catalog. */
static void
vacuum_versions(Relation table, VacuumParams *params, BufferAccessStrategy strategy)
{
	skv_scrub();
	heap_vacuum_rel(table, params, strategy);
}

typedef struct Purging
{
	Relation table;
	bool merges;
	SkvPurgeResult *result;
} Purging;

static void
purge(void *arg)
{
	const Purging *purging = arg;

	*purging->result = purging->merges ? skv_table_purge_before_merge(purging->table)
									   : skv_table_purge(purging->table, NULL);
}

/* Only a purge that may need an object store is allowed to fail, and then warns. */
static bool
try_to_purge(Purging purging)
{
	SkvCompanion *companion = skv_companion_open(purging.table);
	bool is_local = !skv_may_have_stubs(companion);
	ErrorData *error = NULL;

	skv_companion_close(companion);
	if (is_local)
		purge(&purging);
	else
		error = skv_try(purge, &purging);
	if (error != NULL)
		ereport(WARNING, (errcode(error->sqlerrcode),
						  errmsg("could not purge \"%s\", whose dead rows stay: %s",
								 RelationGetRelationName(purging.table), error->message),
						  error->detail ? errdetail_internal("%s", error->detail) : 0,
						  error->hint ? errhint("%s", error->hint) : 0));
	return error == NULL;
}

void
skv_relation_vacuum(Relation rel, VacuumParams *params, BufferAccessStrategy strategy)
{
	VacuumParams heap_params = *params;
	int level = (params->options & VACOPT_VERBOSE) ? INFO : DEBUG2;

	/* In the background merging is left to the worker, which spares leaves that are still being
	 * written. */
	bool merges = MyBackendType != B_AUTOVAC_WORKER && MyBackendType != B_BG_WORKER;
	SkvPurgeResult purged;
	uint32 churn;

	if (skv_is_companion(rel))
	{
		vacuum_companion(rel);
		return;
	}
	churn = churn_of(pgstat_fetch_stat_tabentry(RelationGetRelid(rel)));
	if (params->index_cleanup == VACOPTVALUE_DISABLED || !has_key(rel) ||
		skv_near_wraparound(rel) || !try_to_purge((Purging){rel, merges, &purged}))
	{
		heap_params.index_cleanup = VACOPTVALUE_DISABLED;
		vacuum_versions(rel, &heap_params, strategy);
		return;
	}

	note_churn(rel, churn - (uint32) purged.pending);
	ereport(level, (errmsg("purged " INT64_FORMAT " row versions from securekv table \"%s\"",
						   purged.removed, RelationGetRelationName(rel))));
	vacuum_versions(rel, &heap_params, strategy);

	if (merges)
		skv_table_merge_epochs(rel, GetCurrentTimestamp(), false);
	if (params->truncate != VACOPTVALUE_DISABLED)
		(void) skv_table_shrink(rel);
}
