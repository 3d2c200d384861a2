/*
 * purge.c
 *		Removing the entries of dead rows, at a cost that follows their number.
 *
 * An entry points at the root of a HOT chain, and serves all of its versions,
 * which share a key and a page.  It is due to go once the root's line pointer is
 * dead.  So we work out each dead row's key, and remove the entries with that
 * key and that page whose line pointers are dead.
 *
 * That finds nothing if the key comes out differently today.  Whenever this may
 * be so, the whole index is swept instead: a missed entry would be an erasure
 * falsely reported.  So is one whose keys or order would need a user's code.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/table.h"
#include "catalog/pg_index.h"
#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/catalog.h"
#include "index/chain.h"
#include "index/index.h"
#include "index/recompute.h"
#include "index/storage.h"
#include "index/sweep.h"
#include "tree/cursor.h"

#define MAX_NOTED_BYTES Min((size_t) maintenance_work_mem * 1024 / 2, MaxAllocSize / 2)
#define MAX_REMEMBERED_TIDS 200000

/* A dead row's key and own TID. */
typedef struct DeadKey
{
	SkvEntry key;
	bool expected; /* an entry should exist */
} DeadKey;

typedef struct PurgedIndex
{
	SkvIndex *index;
	SkvRecomputer *recomputer;
	bool abandoned;	   /* not ready for inserts, so never read again */
	bool always_sweep; /* its order is in doubt, or its keys are not to be worked out */
	bool sweep;		   /* at the next flush */
	List *dead_keys;
	HTAB *removed_tids; /* by this purge, if the index's keys are not exact; or NULL */
} PurgedIndex;

struct SkvIndexPurge
{
	Relation table;
	BlockNumber nblocks;
	MemoryContext context;
	MemoryContext noted; /* of the dead keys */
	List *indexes;
	SkvLineStates lines;
	BlockNumber lines_block;   /* their page, if they were read after the last row was noted */
	BlockNumber has_dead_line; /* some page that is known to */
};

/* The entries with one key on one heap page. */
typedef struct Group
{
	const SkvField *key;
	BlockNumber block;
	bool any_entry;
	bool has_entry[MaxHeapTuplesPerPage + 1]; /* by offset */
} Group;

/* One flush of one index. */
typedef struct Search
{
	SkvIndexPurge *purge;
	PurgedIndex *purged;
	SkvCursor *cursor;
	SkvRemoval removal;
	Group group;
} Search;

List *
skv_list_all_indexes(Relation table)
{
	SkvOidQuery query = {IndexRelationId, IndexIndrelidIndexId, Anum_pg_index_indrelid,
						 Anum_pg_index_indexrelid};
	List *indexes = skv_catalog_oids(query, RelationGetRelid(table));

	list_sort(indexes, list_oid_cmp);
	return indexes;
}

List *
skv_open_all_indexes(Relation table, bool (*wanted)(Relation index))
{
	List *indexes = NIL;
	ListCell *cell;

	foreach (cell, skv_list_all_indexes(table))
	{
		Relation index = index_open(lfirst_oid(cell), RowExclusiveLock);

		if (wanted(index))
			indexes = lappend(indexes, index);
		else
			index_close(index, RowExclusiveLock);
	}
	return indexes;
}

static void
add_index(SkvIndexPurge *purge, Relation rel)
{
	PurgedIndex *purged = palloc0(sizeof(PurgedIndex));

	purged->index = skv_index_open(rel, purge->table);
	purged->recomputer = skv_recomputer_begin(purged->index);
	purged->abandoned = !rel->rd_index->indisready;
	if (!purged->abandoned && skv_index_has_tree(purged->index))
		purged->always_sweep = !skv_index_collations_unchanged(purged->index) ||
							   purged->index->tree.fallible ||
							   !skv_recomputer_is_trusted(purged->recomputer);
	purge->indexes = lappend(purge->indexes, purged);
}

SkvIndexPurge *
skv_index_purge_begin(Relation table)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv index purge", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	SkvIndexPurge *purge = palloc0(sizeof(SkvIndexPurge));
	ListCell *cell;

	purge->table = table;
	purge->context = context;
	purge->lines_block = purge->has_dead_line = InvalidBlockNumber;
	purge->noted = AllocSetContextCreate(context, "securekv noted keys", ALLOCSET_DEFAULT_SIZES);
	foreach (cell, skv_open_all_indexes(table, skv_is_our_btree))
		add_index(purge, lfirst(cell));
	MemoryContextSwitchTo(caller);
	return purge;
}

static void
read_lines(SkvIndexPurge *purge, BlockNumber block)
{
	skv_read_line_states(purge->table, block, &purge->nblocks, &purge->lines);
	purge->lines_block = block;
}

static bool
line_is_gone(const SkvIndexPurge *purge, OffsetNumber offset)
{
	int state = skv_line_state(&purge->lines, offset);

	return state == LP_DEAD || state == LP_UNUSED;
}

static void
note_key(PurgedIndex *purged, TupleTableSlot *row)
{
	DeadKey *dead = palloc(sizeof(DeadKey));
	SkvRecomputed found = skv_recompute_key(purged->recomputer, row, &dead->key);

	dead->expected = found == SKV_KEY_INDEXED;
	if (found == SKV_KEY_UNAVAILABLE)
		purged->sweep = true;
	else if (found != SKV_KEY_NONE)
		purged->dead_keys = lappend(purged->dead_keys, dead);
}

/* VACUUM frees a root only after its entries.  So here a page of HOT updates is done with. */
static bool
has_dead_line(SkvIndexPurge *purge, BlockNumber block)
{
	if (block != purge->has_dead_line)
	{
		read_lines(purge, block);
		if (memchr(purge->lines.states, LP_DEAD, purge->lines.count) != NULL)
			purge->has_dead_line = block;
	}
	purge->lines_block = InvalidBlockNumber;
	return block == purge->has_dead_line;
}

void
skv_index_purge_add(SkvIndexPurge *purge, TupleTableSlot *row)
{
	MemoryContext caller;
	ListCell *cell;
	bool may_have_entry;

	if (purge->indexes == NIL)
		return;

	may_have_entry = has_dead_line(purge, ItemPointerGetBlockNumber(&row->tts_tid));

	caller = MemoryContextSwitchTo(purge->noted);
	foreach (cell, purge->indexes)
	{
		PurgedIndex *purged = lfirst(cell);

		if (purged->abandoned || (may_have_entry && purged->always_sweep))
			purged->sweep = true;
		else if (may_have_entry && !purged->sweep)
			note_key(purged, row);
	}
	MemoryContextSwitchTo(caller);

	if (MemoryContextMemAllocated(purge->noted, false) > MAX_NOTED_BYTES)
		skv_index_purge_flush(purge);
}

static void
remember_removal(SkvIndexPurge *purge, PurgedIndex *purged, ItemPointer tid)
{
	HASHCTL control = {.keysize = sizeof(ItemPointerData),
					   .entrysize = sizeof(ItemPointerData),
					   .hcxt = purge->context};

	if (purged->removed_tids != NULL &&
		hash_get_num_entries(purged->removed_tids) >= MAX_REMEMBERED_TIDS)
	{
		hash_destroy(purged->removed_tids);
		purged->removed_tids = NULL;
	}
	if (purged->removed_tids == NULL)
		purged->removed_tids = hash_create("securekv removed TIDs", 256, &control,
										   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	hash_search(purged->removed_tids, tid, HASH_ENTER, NULL);
}

static bool
was_removed(const PurgedIndex *purged, BlockNumber block, OffsetNumber offset)
{
	ItemPointerData tid;

	ItemPointerSet(&tid, block, offset);
	return purged->removed_tids != NULL &&
		   hash_search(purged->removed_tids, &tid, HASH_FIND, NULL) != NULL;
}

static bool
belongs_to_group(SkvIndex *index, const Group *group, const SkvField *key)
{
	ItemPointerData tid = skv_index_field_tid(key[index->nkeycolumns]);

	return ItemPointerGetBlockNumber(&tid) == group->block &&
		   index->tree.compare(index, key, group->key, index->nkeycolumns) == 0;
}

static void
purge_group(Search *search, const SkvEntry *dead_key)
{
	SkvIndex *index = search->purged->index;
	ItemPointerData tid = skv_index_field_tid(dead_key->fields[index->nkeycolumns]);
	Group *group = &search->group;
	SkvField key[SKV_INDEX_MAX_FIELDS];
	uint8 first_tid[SKV_TID_SIZE];
	SkvRef entry;

	*group = (Group){.key = dead_key->fields, .block = ItemPointerGetBlockNumber(&tid)};
	memcpy(key, group->key, index->nkeycolumns * sizeof(SkvField));
	ItemPointerSet(&tid, group->block, InvalidOffsetNumber);
	skv_tid_to_bytes(&tid, first_tid);
	key[index->nkeycolumns] = skv_bytes(first_tid, SKV_TID_SIZE);
	skv_cursor_skip_to(search->cursor, key);
	if (search->purge->lines_block != group->block)
		read_lines(search->purge, group->block);

	while (skv_cursor_step(search->cursor, ForwardScanDirection, &entry))
	{
		OffsetNumber offset;

		skv_ref_fields(entry, index->tree.nkeys, key);
		if (!belongs_to_group(index, group, key))
			break;
		tid = skv_index_field_tid(key[index->nkeycolumns]);
		offset = ItemPointerGetOffsetNumberNoCheck(&tid);
		group->any_entry = true;
		group->has_entry[Min(offset, MaxHeapTuplesPerPage)] = true;

		/* A line that was unused when the page was read may belong to a new row by now. */
		if (skv_line_state(&search->purge->lines, offset) == LP_UNUSED)
			read_lines(search->purge, group->block);
		if (!line_is_gone(search->purge, offset))
			continue;
		skv_removal_add(&search->removal, entry);
		if (!skv_recomputer_is_exact(search->purged->recomputer))
			remember_removal(search->purge, search->purged, &tid);
	}
}

/* Whether a row of the group just purged may have an entry under some other key. */
static bool
entry_is_missing(const Search *search, const DeadKey *dead)
{
	const SkvLineStates *lines = &search->purge->lines;
	const Group *group = &search->group;
	ItemPointerData tid = skv_index_field_tid(dead->key.fields[search->purged->index->nkeycolumns]);
	OffsetNumber own = ItemPointerGetOffsetNumber(&tid);

	/* The row was the root of its chain, so its entry has its own TID. */
	if (skv_line_state(lines, own) == LP_DEAD)
		return !group->has_entry[own] && !was_removed(search->purged, group->block, own);
	if (group->any_entry)
		return false;
	for (OffsetNumber offset = FirstOffsetNumber; offset <= lines->count; offset++)
		if (skv_line_state(lines, offset) == LP_DEAD &&
			!was_removed(search->purged, group->block, offset))
			return true;
	return false;
}

static int
compare_dead_keys(const void *a, const void *b, void *arg)
{
	SkvIndex *index = arg;
	const DeadKey *first = lfirst((const ListCell *) a);
	const DeadKey *second = lfirst((const ListCell *) b);

	return index->tree.compare(index, first->key.fields, second->key.fields, index->tree.nkeys);
}

static void
purge_by_keys(SkvIndexPurge *purge, PurgedIndex *purged)
{
	SkvIndex *index = purged->index;
	Search search = {.purge = purge, .purged = purged};
	bool exact = skv_recomputer_is_exact(purged->recomputer);
	ListCell *cell;

	qsort_arg(purged->dead_keys->elements, list_length(purged->dead_keys), sizeof(ListCell),
			  compare_dead_keys, index);
	search.cursor = skv_cursor_begin(&index->tree, NULL);
	skv_removal_begin(&search.removal, index);
	foreach (cell, purged->dead_keys)
	{
		const DeadKey *dead = lfirst(cell);

		CHECK_FOR_INTERRUPTS();
		if (search.group.key == NULL || !belongs_to_group(index, &search.group, dead->key.fields))
			purge_group(&search, &dead->key);
		if (!exact && dead->expected && entry_is_missing(&search, dead))
		{
			purged->sweep = true;
			break;
		}
	}
	skv_cursor_end(search.cursor);
	purged->sweep |= !skv_removal_end(&search.removal);
}

static bool
root_is_gone(ItemPointer tid, void *arg)
{
	SkvIndexPurge *purge = arg;

	read_lines(purge, ItemPointerGetBlockNumber(tid));
	return line_is_gone(purge, ItemPointerGetOffsetNumber(tid));
}

/* VACUUM passes over an index that is not ready, so its TIDs may be other rows' by now. */
static bool
every_entry(ItemPointer tid, void *arg)
{
	return true;
}

static void
flush_index(SkvIndexPurge *purge, PurgedIndex *purged)
{
	SkvSweep sweep = {.is_dead = purged->abandoned ? every_entry : root_is_gone, .arg = purge};

	if ((purged->dead_keys == NIL && !purged->sweep) || !skv_file_exists(&purged->index->file))
		return;
	if (!purged->sweep)
		purge_by_keys(purge, purged);
	if (!purged->sweep)
		return;
	ereport(DEBUG1, (errmsg_internal("sweeping all of index \"%s\" for dead entries",
									 RelationGetRelationName(purged->index->rel))));
	skv_index_sweep(purged->index, &sweep);
}

void
skv_index_purge_flush(SkvIndexPurge *purge)
{
	MemoryContext caller = MemoryContextSwitchTo(purge->noted);
	ListCell *cell;

	foreach (cell, purge->indexes)
	{
		PurgedIndex *purged = lfirst(cell);

		flush_index(purge, purged);
		purged->dead_keys = NIL;
		purged->sweep = false;
	}
	MemoryContextSwitchTo(caller);
	MemoryContextReset(purge->noted);
}

void
skv_index_purge_end(SkvIndexPurge *purge)
{
	ListCell *cell;

	skv_index_purge_flush(purge);
	foreach (cell, purge->indexes)
		index_close(((PurgedIndex *) lfirst(cell))->index->rel, RowExclusiveLock);
	MemoryContextDelete(purge->context);
}
