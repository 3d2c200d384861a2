/*
 * table.c
 *		The keyring's rows.
 *
 * The relation is a heap with one bytea column.  It is a materialized view, so
 * that neither SQL nor a publication FOR ALL TABLES can touch its rows.  They
 * are inserted frozen: a generation that has wrapped a root must outlast the
 * transaction that began it, and WAL's order keeps it ahead of that root.  So
 * every tuple on a page counts, and reading needs no snapshot.
 *
 * Writers hold the store lock, and always append to the last page.  Readers go
 * backward and stop early, so their cost does not grow with the keyring's age.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "base/version.h"
#include "keyring/table.h"

#define FACT_MAGIC "SKVFACT1"
#define FACT_VERSION 1

static void damaged(const char *detail) pg_attribute_noreturn();

static void
damaged(const char *detail)
{
	ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED), errmsg("securekv keyring is damaged"),
					errdetail_internal("%s", detail),
					errhint("Restore the database from a physical backup.")));
	pg_unreachable();
}

bool
skv_keyring_table_find(SkvKeyringTable *table)
{
	Relation rel = NULL;
	Oid schema = InvalidOid;

	/* Go round again if the extension was dropped while we waited for the lock. */
	while (rel == NULL)
	{
		schema = skv_extension_schema();
		if (!OidIsValid(schema))
			return false;
		table->relid = get_relname_relid(SKV_KEYRING_NAME, schema);
		if (!OidIsValid(table->relid) && !OidIsValid(skv_extension_schema()))
			return false;
		if (get_rel_relkind(table->relid) != RELKIND_MATVIEW)
			ereport(
				ERROR,
				(errcode(ERRCODE_UNDEFINED_TABLE), errmsg("securekv keyring not found"),
				 errhint("If \"%s\" was renamed or moved, put it back in the extension's schema.",
						 SKV_KEYRING_NAME)));
		rel = try_table_open(table->relid, AccessShareLock);
	}

	table->locator = skv_relation_locator(rel);
	table->uncommitted = rel->rd_createSubid != InvalidSubTransactionId;
	table_close(rel, NoLock);
	return true;
}

/* NULL if the row is no fact that this version knows. */
static SkvFact *
copy_fact(Page page, ItemId item)
{
	HeapTupleHeader tuple = (HeapTupleHeader) PageGetItem(page, item);
	size_t room = ItemIdGetLength(item);
	const char *value;
	SkvFact *fact;
	size_t len;

	if (ItemIdGetOffset(item) + room > BLCKSZ || room < sizeof(SkvFact) ||
		room - sizeof(SkvFact) < tuple->t_hoff)
		return NULL;
	value = (const char *) tuple + tuple->t_hoff;
	if (!VARATT_IS_4B_U(value) || VARSIZE(value) != room - tuple->t_hoff ||
		VARSIZE(value) < VARHDRSZ + sizeof(SkvFact))
		return NULL;

	len = VARSIZE(value) - VARHDRSZ;
	fact = palloc0(len + 1);
	memcpy(fact, VARDATA(value), len);
	if (memcmp(fact->magic, FACT_MAGIC, sizeof(fact->magic)) != 0 || fact->version != FACT_VERSION)
		return NULL;
	return fact;
}

/* Appends a page's facts to the list, last first. */
static List *
read_page(const SkvKeyringTable *table, BlockNumber block, List *facts)
{
	Buffer buffer =
		ReadBufferWithoutRelcache(table->locator, MAIN_FORKNUM, block, RBM_NORMAL, NULL, true);
	Page page = BufferGetPage(buffer);

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	for (OffsetNumber offset = PageGetMaxOffsetNumber(page); offset >= FirstOffsetNumber; offset--)
	{
		if (ItemIdIsNormal(PageGetItemId(page, offset)))
			facts = lappend(facts, copy_fact(page, PageGetItemId(page, offset)));
	}
	UnlockReleaseBuffer(buffer);
	return facts;
}

/* VACUUM FULL keeps the order of rows, unless it joins another scan and begins in the middle. */
static bool
is_in_order(const SkvKeyringTable *table)
{
	List *facts = read_page(table, 0, NIL);

	return facts != NIL && llast(facts) != NULL && ((SkvFact *) llast(facts))->generation <= 1;
}

/* The facts, newest first, back to the one that began generation keyring->first, which is set. */
static List *
read_facts(SkvKeyring *keyring, uint64 floor)
{
	const SkvKeyringTable *table = &keyring->table;
	BlockNumber block = smgrnblocks(smgropen(table->locator, SKV_NO_PROCESS), MAIN_FORKNUM);
	bool may_stop = block > 1 && is_in_order(table);
	List *facts = NIL;
	int seen = 0;

	keyring->first = 1;
	keyring->complete = 1;
	while (block > 0)
	{
		facts = read_page(table, --block, facts);
		for (; seen < list_length(facts); seen++)
		{
			const SkvFact *fact = list_nth(facts, seen);

			if (fact == NULL)
				damaged("A row is of an unknown format.");
			if (fact->kind == SKV_FACT_COMPLETE)
				keyring->complete = Max(keyring->complete, fact->generation);
			if (fact->kind == SKV_FACT_GENERATION)
				keyring->current = Max(keyring->current, fact->generation);
			if (may_stop && fact->kind == SKV_FACT_GENERATION &&
				fact->generation <= Min(floor, keyring->complete))
			{
				keyring->first = fact->generation;
				return list_truncate(facts, seen + 1);
			}
		}
	}
	return facts;
}

static void
file_fact(SkvKeyring *keyring, SkvFact *fact)
{
	uint64 at = fact->generation - keyring->first;

	if (fact->kind == SKV_FACT_DEFERRED)
		keyring->deferred = keyring->current == 0;
	else if (fact->kind == SKV_FACT_STORE &&
			 (fact->shares.state == SKV_SHARES_GONE || fact->generation - 1 < keyring->current))
		keyring->stores = lappend(keyring->stores, fact);
	else if (fact->kind == SKV_FACT_IMAGES)
		keyring->images = lappend(keyring->images, fact);
	else if (fact->generation < keyring->first || fact->generation > keyring->current)
		damaged("A row is out of order.");
	else if (fact->kind == SKV_FACT_COMPLETE)
		keyring->completed[at] = fact;
	else if (fact->kind == SKV_FACT_GENERATION && keyring->begun[at] == NULL)
		keyring->begun[at] = fact;
	else
		damaged("A row is repeated, or of an unknown kind.");
}

SkvKeyring *
skv_keyring_table_read(const SkvKeyringTable *table, uint64 floor)
{
	SkvKeyring *keyring = palloc0(sizeof(SkvKeyring));
	List *facts;
	ListCell *cell;
	uint64 count;

	keyring->table = *table;
	facts = read_facts(keyring, floor);
	count = keyring->current + 1 - keyring->first;
	if (count > (uint64) list_length(facts))
		damaged("A generation is missing.");

	keyring->begun = palloc0(count * sizeof(SkvFact *));
	keyring->completed = palloc0(count * sizeof(SkvFact *));
	foreach (cell, facts)
		file_fact(keyring, lfirst(cell));
	for (uint64 i = 0; i < count; i++)
	{
		if (keyring->begun[i] == NULL)
			damaged("A generation is missing.");
	}
	if (count > 0)
		memcpy(keyring->id, keyring->begun[0]->keyring_id, SKV_KEYRING_ID_SIZE);
	return keyring;
}

const uint8 *
skv_keyring_table_id(const SkvKeyringTable *table)
{
	ListCell *cell;

	if (!smgrexists(smgropen(table->locator, SKV_NO_PROCESS), MAIN_FORKNUM) ||
		smgrnblocks(smgropen(table->locator, SKV_NO_PROCESS), MAIN_FORKNUM) == 0)
		return NULL;
	foreach (cell, read_page(table, 0, NIL))
	{
		const SkvFact *fact = lfirst(cell);

		if (fact != NULL && fact->kind != SKV_FACT_DEFERRED)
			return fact->keyring_id;
	}
	return NULL;
}

void
skv_keyring_reach(SkvKeyring *keyring, uint64 floor)
{
	if (Max(floor, 1) < keyring->first)
		*keyring = *skv_keyring_table_read(&keyring->table, floor);
}

const SkvFact *
skv_keyring_begun(const SkvKeyring *keyring, uint64 generation)
{
	if (generation < keyring->first || generation > keyring->current)
		return NULL;
	return keyring->begun[generation - keyring->first];
}

const SkvFact *
skv_keyring_completion(const SkvKeyring *keyring, uint64 generation)
{
	return skv_keyring_begun(keyring, generation) ? keyring->completed[generation - keyring->first]
												  : NULL;
}

XLogRecPtr
skv_wal_position(TimeLineID *timeline)
{
	if (RecoveryInProgress())
		return GetXLogReplayRecPtr(timeline);
	*timeline = GetWALInsertionTimeLine();
	return GetXLogInsertRecPtr();
}

void
skv_keyring_table_append(const SkvKeyringTable *table, SkvFact *fact, const char *formula)
{
	size_t extra = formula ? strlen(formula) : 0;
	bytea *value = palloc(VARHDRSZ + sizeof(SkvFact) + extra);
	Datum datum = PointerGetDatum(value);
	bool is_null = false;
	Relation rel = table_open(table->relid, RowExclusiveLock);

	/* heap_insert() insists on a snapshot if the relation has a TOAST table, though ours is unused.
	 */
	Snapshot snapshot = RegisterSnapshot(GetCatalogSnapshot(table->relid));

	memcpy(fact->magic, FACT_MAGIC, sizeof(fact->magic));
	fact->version = FACT_VERSION;
	fact->time = GetCurrentTimestamp();
	fact->lsn = skv_wal_position(&fact->timeline);
	fact->database = MyDatabaseId;
	SET_VARSIZE(value, VARHDRSZ + sizeof(SkvFact) + extra);
	memcpy(VARDATA(value), fact, sizeof(SkvFact));
	memcpy(VARDATA(value) + sizeof(SkvFact), formula ? formula : "", extra);

	RelationSetTargetBlock(rel, InvalidBlockNumber);
	heap_insert(rel, heap_form_tuple(RelationGetDescr(rel), &datum, &is_null),
				GetCurrentCommandId(false),
				HEAP_INSERT_FROZEN | HEAP_INSERT_NO_LOGICAL | HEAP_INSERT_SKIP_FSM, NULL);
	XLogFlush(XactLastRecEnd);

	UnregisterSnapshot(snapshot);
	table_close(rel, RowExclusiveLock);
}
