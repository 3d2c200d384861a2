/*
 * purge.c
 *		Removing the entries of dead rows, at a cost that follows their number.
 *
 * The anchors on a dead row's heap page say which chains have died there, and how
 * many entries each has (S1).  We work out the dead rows' keys again.  If as many
 * entries are found as an anchor counts, they are all that it has.
 *
 * A row that fits no anchor is usually a HOT version, or outside the predicate.  But
 * its keys may come out differently today, or not at all.  So if its page has a dead
 * anchor that no row fits either, the index is swept.  So it is where working out
 * the keys would run a user's code, or cost more.
 */
#include "postgres.h"

#include "access/genam.h"
#include "catalog/index.h"
#include "catalog/pg_index.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/try.h"
#include "index/chain.h"
#include "index/index.h"
#include "index/trust.h"
#include "search/pending.h"
#include "search/search.h"
#include "search/sweep.h"

#define MAX_NOTED_BYTES Min((size_t) maintenance_work_mem * 1024 / 4, MaxAllocSize / 4)

/* Sweeping a page costs about as much as working out and finding this many keys. */
#define KEYS_PER_PAGE 40

typedef struct DeadRow
{
	uint64 tid;
	SkvRowKeys keys; /* none if they were not worked out */
} DeadRow;

/* A dead chain that the index holds. */
typedef struct Root
{
	uint64 tid;
	int count; /* of its keys; 0 if it is pending */
	bool claimed;
} Root;

typedef struct PurgedIndex
{
	SkvSearch *search;
	int64 most_keys; /* that are worth working out between flushes */
	int64 nkeys;
	List *rows;

	MemoryContext context; /* of what follows; emptied after an error */
	EState *estate;		   /* NULL until the expressions are prepared */
	IndexInfo *info;
} PurgedIndex;

struct SkvSearchPurge
{
	Relation table;
	BlockNumber nblocks;
	MemoryContext context;
	MemoryContext noted; /* of the dead rows */
	List *indexes;
};

/* One row's keys being worked out. */
typedef struct Derivation
{
	PurgedIndex *purged;
	TupleTableSlot *slot;
	DeadRow *row;
} Derivation;

/* One flush of one index. */
typedef struct Flush
{
	SkvSearchPurge *purge;
	PurgedIndex *purged;
	SkvTids dead;  /* every dead root that was met */
	List *entries; /* key fields of the claimed roots' entries */
	List *anchors; /* and of their anchors */
	List *chunks;  /* and of pending rows */
	bool doubt;
} Flush;

static bool
may_derive(SkvSearch *search, Relation table)
{
	Relation rel = search->rel;
	bool trusted = !search->tree.fallible &&
				   skv_expression_is_trusted(skv_index_as_written(rel, Anum_pg_index_indexprs)) &&
				   skv_expression_is_trusted(skv_index_as_written(rel, Anum_pg_index_indpred));

	for (int i = 0; i < search->layout->nparts && trusted; i++)
	{
		AttrNumber attnum = rel->rd_index->indkey.values[i];
		Oid type =
			attnum > 0 ? TupleDescAttr(RelationGetDescr(table), attnum - 1)->atttypid : InvalidOid;
		Oid hash = search->layout->parts[i].hash;

		trusted = (!OidIsValid(hash) || skv_function_is_trusted(hash)) &&
				  (attnum <= 0 ||
				   skv_expression_is_trusted((Node *) makeVar(1, attnum, type, -1, InvalidOid, 0)));
	}
	return trusted;
}

static void
add_index(SkvSearchPurge *purge, Relation rel)
{
	PurgedIndex *purged = palloc0(sizeof(PurgedIndex));

	purged->search = skv_search_open(rel, purge->table);
	purged->context =
		AllocSetContextCreate(purge->context, "securekv index expressions", ALLOCSET_DEFAULT_SIZES);
	if (rel->rd_index->indisready && may_derive(purged->search, purge->table))
		purged->most_keys = (int64) RelationGetNumberOfBlocks(rel) * KEYS_PER_PAGE;
	purge->indexes = lappend(purge->indexes, purged);
}

SkvSearchPurge *
skv_search_purge_begin(Relation table)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv search purge", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	SkvSearchPurge *purge = palloc(sizeof(SkvSearchPurge));
	ListCell *cell;

	*purge = (SkvSearchPurge){.table = table, .context = context};
	purge->noted = AllocSetContextCreate(context, "securekv noted rows", ALLOCSET_DEFAULT_SIZES);
	foreach (cell, skv_open_all_indexes(table, skv_is_search_index))
		add_index(purge, lfirst(cell));
	MemoryContextSwitchTo(caller);
	return purge;
}

static void
derive(void *arg)
{
	Derivation *step = arg;
	PurgedIndex *purged = step->purged;
	MemoryContext keep = MemoryContextSwitchTo(purged->context);
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];
	ExprContext *expressions;
	SkvRowKeys keys;
	SkvEntry copy;

	if (purged->estate == NULL)
	{
		purged->info = BuildIndexInfo(purged->search->rel);
		purged->estate = CreateExecutorState();
	}
	expressions = GetPerTupleExprContext(purged->estate);
	expressions->ecxt_scantuple = step->slot;
	MemoryContextSwitchTo(expressions->ecxt_per_tuple_memory);
	FormIndexDatum(purged->info, step->slot, purged->estate, values, isnull);
	keys = skv_derive_keys(purged->search, values, isnull);

	MemoryContextSwitchTo(keep);
	copy = skv_entry_copy(&(SkvEntry){keys.keys, keys.count});
	step->row->keys = (SkvRowKeys){copy.fields, copy.nfields};
	ReScanExprContext(expressions);
}

/* The error is not logged, since its message may quote the row. */
static void
note_row(PurgedIndex *purged, TupleTableSlot *slot)
{
	DeadRow *row = palloc0(sizeof(DeadRow));

	row->tid = skv_number_of_tid(&slot->tts_tid);
	purged->rows = lappend(purged->rows, row);
	if (purged->nkeys >= purged->most_keys)
		return;

	/* A failure to read the row is not the class's, and must not be swallowed. */
	slot_getallattrs(slot);
	if (skv_try(derive, &(Derivation){purged, slot, row}) != NULL)
	{
		purged->estate = NULL;
		MemoryContextReset(purged->context);
	}
	purged->nkeys += Max(row->keys.count, 1);
}

void
skv_search_purge_add(SkvSearchPurge *purge, TupleTableSlot *row)
{
	SkvLineStates lines;
	MemoryContext caller;
	ListCell *cell;
	bool may_have_entries;

	if (purge->indexes == NIL)
		return;

	/* VACUUM frees a root only after its entries, but passes over an index that is not ready. */
	skv_read_line_states(purge->table, ItemPointerGetBlockNumber(&row->tts_tid), &purge->nblocks,
						 &lines);
	may_have_entries = memchr(lines.states, LP_DEAD, lines.count) != NULL;

	caller = MemoryContextSwitchTo(purge->noted);
	foreach (cell, purge->indexes)
		if (may_have_entries || !((PurgedIndex *) lfirst(cell))->search->rel->rd_index->indisready)
			note_row(lfirst(cell), row);
	MemoryContextSwitchTo(caller);

	if (MemoryContextMemAllocated(purge->noted, false) > MAX_NOTED_BYTES)
		skv_search_purge_flush(purge);
}

static bool
is_gone(const SkvLineStates *lines, uint64 tid)
{
	int state = skv_line_state(lines, (OffsetNumber) tid);

	return state == LP_DEAD || state == LP_UNUSED;
}

/* Lists a page's dead roots.  Its lines are read last, as a free one may be taken at any time. */
static int
find_roots(Flush *flush, BlockNumber block, Root *roots)
{
	SkvSearch *search = flush->purged->search;
	SkvCursor *cursor = skv_cursor_begin(&search->tree, NULL);
	List *chunks[MaxHeapTuplesPerPage + 1] = {NIL};
	int counts[MaxHeapTuplesPerPage + 1] = {0};
	uint64 first = (uint64) block << 16;
	SkvPendingReader reader;
	SkvLineStates lines;
	SkvRef anchor;
	uint64 tid;
	int count = 0;

	skv_pending_begin(&reader, search, first, NULL);
	while (skv_pending_next(&reader) && reader.tid >> 16 == block)
		chunks[reader.tid - first] = skv_pending_chunks(&reader, NIL);
	skv_pending_end(&reader);
	skv_seek_anchors(cursor, first);
	while (skv_next_anchor(search, cursor, &anchor, &tid) && tid >> 16 == block)
		counts[tid - first] = skv_anchor_count(search, anchor);
	skv_cursor_end(cursor);

	skv_read_line_states(flush->purge->table, block, &flush->purge->nblocks, &lines);
	for (int offset = FirstOffsetNumber; offset <= MaxHeapTuplesPerPage; offset++)
	{
		if ((counts[offset] != 0 || chunks[offset] != NIL) && is_gone(&lines, first + offset))
		{
			roots[count++] = (Root){first + offset, counts[offset], false};
			flush->chunks = list_concat(flush->chunks, chunks[offset]);
			skv_tids_add(&flush->dead, first + offset);
		}
		list_free(chunks[offset]);
	}
	return count;
}

static void
claim(Flush *flush, Root *root, const DeadRow *row)
{
	root->claimed = true;
	if (root->count == 0)
		return;
	for (int i = 0; i < row->keys.count; i++)
		flush->entries =
			lappend(flush->entries, skv_key_entry(row->keys.keys[i], root->tid).fields);
	flush->anchors =
		lappend(flush->anchors, skv_key_entry(skv_bare_key(SKV_TAG_ANCHOR), root->tid).fields);
}

/* Most rows are the roots of their chains.  Whether the entries are there shows as they go. */
static bool
claim_own_root(Flush *flush, const DeadRow *row, Root *roots, int nroots)
{
	for (Root *root = roots; root < roots + nroots; root++)
		if (root->tid == row->tid && !root->claimed &&
			(root->count == 0 || root->count == row->keys.count))
		{
			claim(flush, root, row);
			return true;
		}
	return false;
}

static bool
claim_other_root(Flush *flush, const DeadRow *row, Root *roots, int nroots)
{
	for (Root *root = roots; root < roots + nroots && row->keys.count > 0; root++)
	{
		bool fits = !root->claimed && root->count == row->keys.count;

		for (int i = 0; i < row->keys.count && fits; i++)
			fits = skv_search_has_entry(flush->purged->search, row->keys.keys[i], root->tid);
		if (fits)
		{
			claim(flush, root, row);
			return true;
		}
	}
	return false;
}

static void
claim_roots(Flush *flush, List *rows, Root *roots, int nroots)
{
	bool unexplained = false;
	ListCell *cell;

	foreach (cell, rows)
		if (claim_own_root(flush, lfirst(cell), roots, nroots))
			lfirst(cell) = NULL;
	foreach (cell, rows)
		unexplained |=
			lfirst(cell) != NULL && !claim_other_root(flush, lfirst(cell), roots, nroots);
	for (int i = 0; i < nroots; i++)
		flush->doubt |= unexplained && !roots[i].claimed && roots[i].count > 0;
}

static int
compare_rows(const ListCell *a, const ListCell *b)
{
	const DeadRow *first = lfirst(a);
	const DeadRow *second = lfirst(b);

	return (first->tid > second->tid) - (first->tid < second->tid);
}

static void
examine_pages(void *arg)
{
	Flush *flush = arg;
	List *rows = flush->purged->rows;
	List *of_page = NIL;

	flush->dead.count = 0;
	for (int i = 0; i < list_length(rows); i++)
	{
		uint64 block = ((DeadRow *) list_nth(rows, i))->tid >> 16;
		Root roots[MaxHeapTuplesPerPage];
		int nroots;

		of_page = lappend(of_page, list_nth(rows, i));
		if (i + 1 < list_length(rows) && ((DeadRow *) list_nth(rows, i + 1))->tid >> 16 == block)
			continue;
		CHECK_FOR_INTERRUPTS();
		nroots = find_roots(flush, (BlockNumber) block, roots);
		if (!flush->doubt)
			claim_roots(flush, of_page, roots, nroots);
		list_free(of_page);
		of_page = NIL;
	}
}

static void
remove_claimed(void *arg)
{
	Flush *flush = arg;
	SkvSearch *search = flush->purged->search;

	flush->doubt = !skv_search_remove(search, flush->entries) ||
				   !skv_search_remove(search, flush->anchors) ||
				   !skv_search_remove(search, flush->chunks);
}

static void
flush_index(SkvSearchPurge *purge, PurgedIndex *purged)
{
	Flush flush = {.purge = purge, .purged = purged, .doubt = purged->nkeys >= purged->most_keys};

	/* VACUUM passes over an index that is not ready, so its TIDs may be other rows' by now. */
	if (!purged->search->rel->rd_index->indisready)
	{
		skv_search_sweep(purged->search, NULL);
		return;
	}
	list_sort(purged->rows, compare_rows);
	if (flush.doubt || skv_try(examine_pages, &flush) != NULL)
	{
		flush.doubt = true;
		examine_pages(&flush);
	}
	if (flush.doubt || skv_try(remove_claimed, &flush) != NULL || flush.doubt)
		skv_search_sweep(purged->search, &flush.dead);
}

void
skv_search_purge_flush(SkvSearchPurge *purge)
{
	MemoryContext caller = MemoryContextSwitchTo(purge->noted);
	ListCell *cell;

	foreach (cell, purge->indexes)
	{
		PurgedIndex *purged = lfirst(cell);

		if (purged->rows != NIL && skv_file_exists(&purged->search->file))
			flush_index(purge, purged);
		purged->rows = NIL;
		purged->nkeys = 0;
	}
	MemoryContextSwitchTo(caller);
	MemoryContextReset(purge->noted);
}

void
skv_search_purge_end(SkvSearchPurge *purge)
{
	ListCell *cell;

	skv_search_purge_flush(purge);
	foreach (cell, purge->indexes)
		index_close(((PurgedIndex *) lfirst(cell))->search->rel, RowExclusiveLock);
	MemoryContextDelete(purge->context);
}
