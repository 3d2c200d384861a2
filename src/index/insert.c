/*
 * insert.c
 *		Adding a row's entry to an index, and checking that it is unique.
 *
 * A rival is an entry with an equal key.  It conflicts if a dirty snapshot sees
 * a version in its chain.  That is decided under the leaf's lock, which keeps
 * the rival's TID from being reused; any wait comes after the lock is released.
 */
#include "postgres.h"

#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "nodes/execnodes.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "index/ahead.h"
#include "index/chain.h"
#include "index/index.h"
#include "index/insert.h"
#include "index/rivals.h"
#include "index/storage.h"
#include "tree/cursor.h"
#include "tree/dead.h"

/* What a statement keeps in ii_AmCache. */
typedef struct Inserter
{
	SkvIndex *index;
	MemoryContext scratch; /* emptied after each entry */
} Inserter;

/* One attempt at a unique check. */
typedef struct UniqueCheck
{
	SkvIndex *index;
	Relation table;
	ItemPointerData tid;
	IndexUniqueCheck mode;
	bool conflict;			  /* some rival is, or may turn out to be, alive */
	TransactionId wait_for;	  /* the transaction that decides it, if that is running */
	uint32 speculative_token; /* of that transaction's insertion, or 0 */
	int dead;				  /* rivals passed over, which no snapshot can see */
} UniqueCheck;

/* The version that the last update made. */
static struct
{
	Oid table;
	ItemPointerData tid;
	bool changed_key;
} last_update;

void
skv_index_note_update(Relation table, const ItemPointerData *tid, bool changed_key)
{
	last_update.table = RelationGetRelid(table);
	last_update.tid = *tid;
	last_update.changed_key = changed_key;
}

/*
 * An update that keeps a unique key takes it over from the old version, on which
 * any rival waits.  The executor's own hint knows nothing of triggers or predicates.
 */
static bool
inherits_key(Relation index, ItemPointer tid, IndexUniqueCheck mode)
{
	return mode == UNIQUE_CHECK_YES && last_update.table == index->rd_index->indrelid &&
		   ItemPointerEquals(&last_update.tid, tid) && !last_update.changed_key &&
		   skv_index_is_plain(index);
}

static Inserter *
get_inserter(Relation rel, Relation table, IndexInfo *info)
{
	Inserter *inserter = info->ii_AmCache;
	MemoryContext caller;

	if (inserter != NULL)
		return inserter;

	caller = MemoryContextSwitchTo(info->ii_Context);
	inserter = palloc(sizeof(Inserter));
	inserter->index = skv_index_open(rel, table);
	inserter->scratch =
		AllocSetContextCreate(info->ii_Context, "securekv index insertion", ALLOCSET_DEFAULT_SIZES);
	MemoryContextSwitchTo(caller);

	if (!skv_index_has_tree(inserter->index))
		skv_index_create_file(inserter->index);
	info->ii_AmCache = inserter;
	return inserter;
}

static ItemPointerData
rival_tid(const UniqueCheck *check, SkvRef rival)
{
	return skv_index_field_tid(skv_ref_field(rival, check->index->nkeycolumns));
}

static bool
rival_forbids(void *arg, SkvRef rival)
{
	UniqueCheck *check = arg;
	SnapshotData dirty;
	bool all_dead;

	check->dead += skv_known_dead(rival);

	/* A partial check only reports a possible conflict, and one is enough. */
	if (skv_known_dead(rival) || (check->mode == UNIQUE_CHECK_PARTIAL && check->conflict))
		return false;

	InitDirtySnapshot(dirty);
	if (!skv_chain_satisfies(check->table, rival_tid(check, rival), &dirty, &all_dead))
	{
		if (all_dead)
			skv_note_dead(rival);
		check->dead += all_dead;
		return false;
	}
	if (check->mode == UNIQUE_CHECK_PARTIAL)
	{
		check->conflict = true;
		return false;
	}

	check->wait_for = TransactionIdIsValid(dirty.xmin) ? dirty.xmin : dirty.xmax;
	check->speculative_token = dirty.speculativeToken;

	/* A concurrent build adds entries for rows that may have died since its snapshot. */
	check->conflict = TransactionIdIsValid(check->wait_for) ||
					  skv_chain_satisfies(check->table, check->tid, SnapshotSelf, NULL);
	return check->conflict;
}

static void
report_violation(const UniqueCheck *check, const SkvEntry *entry)
{
	const char *name = RelationGetRelationName(check->index->rel);
	char *key;

	/* One who looked for the key and did not see it gets a serialization failure instead. */
	skv_tree_check_readers(&check->index->tree, entry);

	key = skv_index_describe_key(check->index, entry->fields);
	ereport(ERROR, (errcode(ERRCODE_UNIQUE_VIOLATION),
					errmsg("duplicate key value violates unique constraint \"%s\"", name),
					key != NULL ? errdetail("Key %s already exists.", key) : 0,
					errtableconstraint(check->table, name)));
}

/* Returns once the check is worth repeating. */
static void
wait_or_report(UniqueCheck *check, const SkvEntry *entry)
{
	if (!TransactionIdIsValid(check->wait_for))
		report_violation(check, entry);
	else if (check->speculative_token != 0)
		SpeculativeInsertionWait(check->wait_for, check->speculative_token);
	else
		XactLockTableWait(check->wait_for, check->index->rel, &check->tid, XLTW_InsertIndex);
}

/*
 * Looks through the rivals of an entry that is already in the tree.  Returns
 * false if that must be done again: no lock is held, so a TID may have been
 * reused, unless its entry is still in its leaf.
 */
static bool
examine_rivals(UniqueCheck *check, const SkvEntry *entry, SkvCursor *cursor)
{
	SkvTree *tree = &check->index->tree;
	int ncolumns = check->index->nkeycolumns;
	const char *name = RelationGetRelationName(check->index->rel);
	SkvField key[SKV_INDEX_MAX_FIELDS];
	bool found_own = false;
	SkvRef rival;

	skv_cursor_seek_key(cursor, entry->fields, ncolumns, false);
	while (skv_cursor_step(cursor, ForwardScanDirection, &rival))
	{
		ItemPointerData tid = rival_tid(check, rival);

		skv_ref_fields(rival, ncolumns, key);
		if (tree->compare(tree->compare_arg, key, entry->fields, ncolumns) != 0)
			break;
		if (ItemPointerEquals(&tid, &check->tid))
			found_own = true;
		else if (rival_forbids(check, rival))
		{
			if (skv_cursor_leaf_is_current(cursor))
				wait_or_report(check, entry);
			return false;
		}
	}

	if (!found_own)
		ereport(ERROR, (errcode(ERRCODE_INTERNAL_ERROR),
						errmsg("failed to re-find tuple within index \"%s\"", name),
						errhint("This may be because of a non-immutable index expression."),
						errtableconstraint(check->table, name)));
	return true;
}

static void
check_existing(UniqueCheck *check, const SkvEntry *entry)
{
	SkvCursor *cursor = skv_cursor_begin(&check->index->tree, NULL);

	while (!examine_rivals(check, entry, cursor))
		CHECK_FOR_INTERRUPTS();
	skv_cursor_end(cursor);
}

/* The server locks no relation as an object, so this tag is free. */
static LOCKTAG
unique_keys_of(Relation table)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, MyDatabaseId, RelationRelationId, RelationGetRelid(table), 0);
	return tag;
}

void
skv_lock_unique_keys(Relation table)
{
	LOCKTAG tag = unique_keys_of(table);

	(void) LockAcquire(&tag, ExclusiveLock, false, false);
}

void
skv_unlock_unique_keys(Relation table)
{
	LOCKTAG tag = unique_keys_of(table);

	LockRelease(&tag, ExclusiveLock, false);
}

/* Without the leaf's lock, a reused TID can pass for a rival; but none is missed. */
static void
judge_rival(SkvRivals *rivals, const SkvIndex *index, Relation table, SkvRef rival)
{
	SnapshotData dirty;

	InitDirtySnapshot(dirty);
	if (skv_known_dead(rival) ||
		!skv_chain_satisfies(table, skv_index_field_tid(skv_ref_field(rival, index->nkeycolumns)),
							 &dirty, NULL))
		return;
	rivals->any = true;
	rivals->wait_for = TransactionIdIsValid(dirty.xmin) ? dirty.xmin : dirty.xmax;
}

SkvRivals
skv_index_find_rivals(SkvIndex *index, Relation table, const SkvEntry *entries, int count)
{
	SkvTree *tree = &index->tree;
	SkvCursor *cursor = skv_cursor_begin(tree, NULL);
	SkvRivals rivals = {false, InvalidTransactionId};
	SkvField next[SKV_INDEX_MAX_FIELDS]; /* the key at the cursor */
	bool placed = false;

	for (int i = 0; i < count && !TransactionIdIsValid(rivals.wait_for); i++)
	{
		const SkvField *key = entries[i].fields;
		SkvRef rival;

		CHECK_FOR_INTERRUPTS();
		if (!skv_index_must_be_unique(index, key) ||
			(placed && tree->compare(tree->compare_arg, next, key, index->nkeycolumns) > 0))
			continue;
		skv_cursor_seek_key(cursor, key, index->nkeycolumns, false);
		while ((placed = skv_cursor_step(cursor, ForwardScanDirection, &rival)))
		{
			skv_ref_fields(rival, index->nkeycolumns, next);
			if (TransactionIdIsValid(rivals.wait_for) ||
				tree->compare(tree->compare_arg, next, key, index->nkeycolumns) != 0)
				break;
			judge_rival(&rivals, index, table, rival);
		}
		if (!placed)
			break;
	}
	skv_cursor_end(cursor);
	return rivals;
}

static bool
try_to_put(UniqueCheck *check, const SkvEntry *entry)
{
	LOCKTAG tag = unique_keys_of(check->table);
	bool added;

	(void) LockAcquire(&tag, RowExclusiveLock, false, false);
	added = skv_tree_put_unless(&check->index->tree, entry, rival_forbids, check);
	LockRelease(&tag, RowExclusiveLock, false);
	return added;
}

/* Returns false if the entry may not be unique; only a partial check lets that pass. */
static bool
put_unique(UniqueCheck *check, const SkvEntry *entry)
{
	while (!try_to_put(check, entry))
		wait_or_report(check, entry);
	skv_thin_out_rivals(check->index, check->table, entry->fields, check->dead);
	return check->mode != UNIQUE_CHECK_PARTIAL || !check->conflict;
}

void
skv_index_put_checked(SkvIndex *index, Relation table, const SkvEntry *entry)
{
	UniqueCheck check = {.index = index,
						 .table = table,
						 .tid = skv_index_field_tid(entry->fields[index->nkeycolumns]),
						 .mode = UNIQUE_CHECK_YES};

	if (skv_index_must_be_unique(index, entry->fields))
		put_unique(&check, entry);
	else
		skv_tree_put(&index->tree, entry, 1, 0);
}

bool
skv_index_insert(Relation rel, Datum *values, bool *isnull, ItemPointer tid, Relation table,
				 IndexUniqueCheck mode, bool unchanged, IndexInfo *info)
{
	UniqueCheck check = {.table = table, .tid = *tid, .mode = mode};
	Inserter *inserter;
	MemoryContext caller;
	SkvIndexEntry made;
	bool unique = true;

	if (mode != UNIQUE_CHECK_EXISTING && skv_index_take_inserted_ahead(rel, tid))
		return true;

	inserter = get_inserter(rel, table, info);
	check.index = inserter->index;
	caller = MemoryContextSwitchTo(inserter->scratch);
	skv_index_form(check.index, &made, values, isnull, tid);

	if (mode == UNIQUE_CHECK_EXISTING)
		check_existing(&check, &made.entry);
	else
	{
		skv_index_check_size(check.index, table, &made.entry, values, isnull);
		if (mode == UNIQUE_CHECK_NO || !skv_index_must_be_unique(check.index, made.fields))
			skv_tree_put(&check.index->tree, &made.entry, 1, 0);
		else if (unchanged && inherits_key(rel, tid, mode))
			skv_tree_put_unless(&check.index->tree, &made.entry, NULL, NULL);
		else
			unique = put_unique(&check, &made.entry);
	}

	MemoryContextSwitchTo(caller);
	MemoryContextReset(inserter->scratch);
	return unique;
}
