/*
 * companion.c
 *		Opening a table's companion.
 *
 * The companion is never locked for itself: whoever drops, truncates, moves or
 * shrinks it holds the table's AccessExclusiveLock.  Opening is cheap enough to
 * be done for each row, since the layout is kept in the table's relcache entry.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "cascade/page.h"
#include "compat.h"
#include "table/access.h"
#include "table/companion.h"
#include "table/misfiled.h"
#include "table/order.h"

/* The locator's entries are tiny, and each fetch opens a pack of them. */
#define LOCATOR_PACK_SIZE 4096

/* Serializable readers lock the row tree's leaves as pages of the table, past any real ones. */
#define ROW_LEAF_LOCKS 0x80000000U

StaticAssertDecl(sizeof(SkvCompanionFacts) == 464, "stored size");

static void
report_no_companion(Relation table)
{
	ereport(
		ERROR,
		(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
		 errmsg("securekv table \"%s\" has no companion", RelationGetRelationName(table)),
		 errhint("Check that securekv was in shared_preload_libraries when the table was made.")));
}

/*
 * CREATE TABLE builds a partition's indexes, and checks its foreign keys, before
 * it makes the companion.  The table's own empty file stands in for that.
 */
void
skv_companion_file_open(Relation table, SkvFile *file)
{
	Relation rel = NULL;

	if (OidIsValid(table->rd_rel->reltoastrelid))
		rel = RelationIdGetRelation(table->rd_rel->reltoastrelid);
	else if (table->rd_createSubid != InvalidSubTransactionId &&
			 RelationGetNumberOfBlocks(table) == 0)
		rel = RelationIdGetRelation(RelationGetRelid(table));
	if (rel == NULL || rel->rd_tableam != skv_table_routine())
	{
		skv_refuse_misfiled(table);
		report_no_companion(table);
	}
	pgstat_init_relation(rel);
	skv_file_init(file, rel);
}

void
skv_companion_file_close(SkvFile *file)
{
	RelationClose(file->rel);
}

void
skv_companion_facts(SkvCompanion *companion, SkvCompanionFacts *facts)
{
	skv_file_read_owner(&companion->file, facts, sizeof(*facts));
	if (companion->file.exists &&
		(facts->version < SKV_FACTS_PLAIN || facts->version > SKV_FACTS_WITH_STUBS ||
		 facts->key.ncolumns < 0 || facts->key.ncolumns > INDEX_MAX_KEYS))
		skv_page_corrupt(&companion->file, SKV_META_BLOCK,
						 "It does not describe a table in a known format.");
}

/* A writer makes the trees before its first version tuple, so look at the table first. */
bool
skv_companion_exists(SkvCompanion *companion)
{
	bool has_versions;

	if (skv_file_exists(&companion->file))
		return true;
	has_versions = RelationGetNumberOfBlocks(companion->table) > 0;
	if (has_versions && !skv_file_exists(&companion->file))
	{
		Buffer buffer = ReadBuffer(companion->table, 0);
		bool blank = PageIsNew(BufferGetPage(buffer));

		/* A crash can leave a page of zeros whose first insertion never reached WAL. */
		ReleaseBuffer(buffer);
		if (!blank && !skv_file_exists(&companion->file))
			skv_page_corrupt(&companion->file, SKV_META_BLOCK,
							 "The companion is empty, but its table is not.");
	}
	return companion->file.exists;
}

static SkvLayout *
stored_layout(SkvCompanion *companion)
{
	Relation table = companion->table;
	SkvLayout *layout = table->rd_amcache;
	SkvCompanionFacts facts;

	if (layout != NULL && memcmp(layout->file_id, companion->file.id, SKV_FILE_ID_SIZE) == 0)
		return skv_layout_copy(layout, CurrentMemoryContext);

	skv_companion_facts(companion, &facts);
	layout = skv_layout_make(&facts.key, RelationGetNumberOfAttributes(table));
	layout->widest = facts.widest;
	layout->version = facts.version;
	layout->remote_rows = facts.remote.rows;
	layout->remote_packs = facts.remote.packs;
	memcpy(layout->file_id, companion->file.id, SKV_FILE_ID_SIZE);

	if (table->rd_amcache != NULL)
		pfree(table->rd_amcache);
	table->rd_amcache = NULL;
	table->rd_amcache = skv_layout_copy(layout, CacheMemoryContext);
	return layout;
}

static void
describe_trees(SkvCompanion *companion)
{
	SkvLayout *layout = companion->layout;
	SkvTree *trees = companion->trees;
	SkvTableOptions options;

	skv_table_options(companion->table, &options);
	for (int i = 0; i < SKV_COMPANION_TREES; i++)
		trees[i] = (SkvTree){.file = &companion->file,
							 .number = i,
							 .nkeys = 3,
							 .compare = skv_compare_numbers,
							 .policy = options.policy};

	trees[SKV_ROWS].nkeys = layout->nkeys + 1;
	trees[SKV_ROWS].compare = skv_compare_rows;
	trees[SKV_ROWS].compare_arg = layout;
	trees[SKV_ROWS].abbreviate = skv_row_abbreviation(layout);
	trees[SKV_ROWS].integer_first =
		layout->nkeys == 0 || layout->keys[0].column.order == SKV_ORDER_INTEGER;
	trees[SKV_ROWS].marks = true;
	trees[SKV_ROWS].predicate_rel = companion->table;
	trees[SKV_ROWS].predicate_base = ROW_LEAF_LOCKS;

	trees[SKV_LOCATOR].nkeys = 1;
	trees[SKV_LOCATOR].abbreviate = skv_abbreviate_number;
	trees[SKV_LOCATOR].integer_first = true;
	trees[SKV_LOCATOR].tiny_entries = true;
	trees[SKV_LOCATOR].policy.pack_size = Min(options.policy.pack_size, LOCATOR_PACK_SIZE);
}

static bool
was_changed_here(Relation table, AttrNumber attnum)
{
	HeapTuple tuple =
		SearchSysCache2(ATTNUM, ObjectIdGetDatum(RelationGetRelid(table)), Int16GetDatum(attnum));
	bool here;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for column %d of relation %u", attnum,
			 RelationGetRelid(table));
	here = TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data));
	ReleaseSysCache(tuple);
	return here;
}

int
skv_count_dropped_columns(Relation table)
{
	int count = 0;

	for (AttrNumber attnum = 1; attnum <= RelationGetNumberOfAttributes(table); attnum++)
		count += TupleDescAttr(RelationGetDescr(table), attnum - 1)->attisdropped &&
				 !was_changed_here(table, attnum);
	return count;
}

static void
create_trees(SkvCompanion *companion)
{
	SkvCompanionFacts facts = {.version = SKV_FACTS_PLAIN};

	if (companion->file.rel == companion->table)
		report_no_companion(companion->table);
	facts.widest = (uint16) RelationGetNumberOfAttributes(companion->table);
	facts.scrubbed = (uint16) skv_count_dropped_columns(companion->table);
	skv_wanted_pack_key(companion->table, &facts.key);
	skv_trees_create(&companion->file, SKV_COMPANION_TREES, skv_bytes(&facts, sizeof(facts)));
}

static SkvCompanion *
open_companion(Relation table, bool create)
{
	SkvCompanion *companion = palloc(sizeof(SkvCompanion));

	companion->table = table;
	skv_companion_file_open(table, &companion->file);
	if (!skv_companion_exists(companion) && create)
		create_trees(companion);

	if (companion->file.exists)
		companion->layout = stored_layout(companion);
	else
	{
		SkvPackKey key;

		/* No DDL can change it before a writer beside us has stored it. */
		skv_wanted_pack_key(table, &key);
		companion->layout = skv_layout_make(&key, RelationGetNumberOfAttributes(table));
	}
	describe_trees(companion);
	return companion;
}

SkvCompanion *
skv_companion_open(Relation table)
{
	return open_companion(table, false);
}

SkvCompanion *
skv_companion_open_to_write(Relation table)
{
	SkvCompanion *companion = open_companion(table, true);
	uint16 width = (uint16) companion->layout->ncolumns;

	if (width > companion->layout->widest)
	{
		skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, widest),
							 skv_bytes(&width, sizeof(width)));
		if (table->rd_amcache != NULL)
			((SkvLayout *) table->rd_amcache)->widest = width;
	}
	return companion;
}

/* The layout's version may be behind another session's, which must not be lowered. */
void
skv_companion_admit(SkvCompanion *companion, uint32 version)
{
	SkvCompanionFacts facts;
	SkvLayout *cached;

	if (companion->layout->version >= version)
		return;
	skv_file_lock(&companion->file, SKV_LOCK_OWNERSHIP);
	skv_companion_facts(companion, &facts);
	if (facts.version < version)
		skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, version),
							 skv_bytes(&version, sizeof(version)));
	skv_file_unlock(&companion->file, SKV_LOCK_OWNERSHIP);
	companion->layout->version = version;
	cached = companion->table->rd_amcache;
	if (cached != NULL)
		cached->version = version;
}

void
skv_companion_close(SkvCompanion *companion)
{
	skv_companion_file_close(&companion->file);
	pfree(companion->layout);
	pfree(companion);
}

bool
skv_stored_pack_key(Relation table, SkvPackKey *key)
{
	SkvCompanion *companion = skv_companion_open(table);
	bool stored = companion->file.exists;

	memset(key, 0, sizeof(*key));
	key->ncolumns = companion->layout->nkeys;
	for (int i = 0; i < key->ncolumns; i++)
		key->columns[i] = companion->layout->keys[i].column;
	skv_companion_close(companion);
	return stored;
}
