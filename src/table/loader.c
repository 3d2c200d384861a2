/*
 * loader.c
 *		Bulk loads.
 *
 * Row ids ascend, so locator entries and overflow chunks are put as they come.
 * Rows go through a sort, unless the table has no pack key.
 */
#include "postgres.h"

#include "access/xact.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "table/loader.h"
#include "table/notes.h"
#include "table/version.h"
#include "tree/sort.h"

/* The TID of a row whose version tuple was held back. */
typedef struct LateTid
{
	uint64 row_id;
	uint8 tid[SKV_TID_SIZE];
} LateTid;

struct SkvLoader
{
	MemoryContext context;
	MemoryContext row_context;
	SkvCompanion *companion;
	SkvRow row;

	SkvSort *sort; /* NULL as long as rows can go straight to their batch */
	SkvBatch rows;
	SkvBatch locator;
	SkvBatch overflow;
	HTAB *late_tids;

	/* For a load that core drives. */
	dlist_node link;
	MemoryContextCallback unlink;
};

bool skv_loading_new_table = false;

static dlist_head open_loaders = DLIST_STATIC_INIT(open_loaders);

SkvLoader *
skv_loader_begin(Relation table)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv load", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	SkvLoader *loader = palloc0(sizeof(SkvLoader));

	loader->context = context;
	loader->row_context = AllocSetContextCreate(context, "securekv row", ALLOCSET_DEFAULT_SIZES);
	loader->companion = skv_companion_open_to_write(table);
	skv_batch_begin(&loader->rows, &loader->companion->trees[SKV_ROWS], true);
	skv_batch_begin(&loader->locator, &loader->companion->trees[SKV_LOCATOR], true);
	skv_batch_begin(&loader->overflow, &loader->companion->trees[SKV_OVERFLOW], true);
	MemoryContextSwitchTo(caller);
	return loader;
}

SkvRow *
skv_loader_form(SkvLoader *loader, TupleTableSlot *slot)
{
	MemoryContext caller = MemoryContextSwitchTo(loader->row_context);

	MemoryContextReset(loader->row_context);
	skv_row_form(loader->companion, slot, &loader->row);
	loader->row.id = skv_file_take_numbers(&loader->companion->file, 1);
	MemoryContextSwitchTo(caller);
	return &loader->row;
}

static void
expect_late_tid(SkvLoader *loader)
{
	if (loader->late_tids == NULL)
	{
		HASHCTL control = {
			.keysize = sizeof(uint64), .entrysize = sizeof(LateTid), .hcxt = loader->context};

		loader->late_tids =
			hash_create("securekv late TIDs", 256, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	memset(((LateTid *) hash_search(loader->late_tids, &loader->row.id, HASH_ENTER, NULL))->tid, 0,
		   SKV_TID_SIZE);
}

void
skv_loader_add(SkvLoader *loader, const ItemPointerData *tid)
{
	const SkvLayout *layout = loader->companion->layout;
	MemoryContext caller = MemoryContextSwitchTo(loader->context);
	SkvRow *row = &loader->row;

	skv_tid_to_bytes(tid, row->tid);
	if (!ItemPointerIsValid(tid))
		expect_late_tid(loader);
	if (loader->sort == NULL && (layout->nkeys > 0 || loader->late_tids != NULL))
		loader->sort = skv_sort_begin(loader->rows.tree, maintenance_work_mem);

	if (loader->sort != NULL)
		skv_sort_add(loader->sort, &row->entry);
	else
		skv_batch_add(&loader->rows, &row->entry);
	if (layout->nkeys > 0)
	{
		SkvField fields[SKV_MAX_KEY_FIELDS];
		SkvEntry entry = skv_row_locator(layout, row, fields);

		skv_batch_add(&loader->locator, &entry);
	}
	skv_row_write_overflow(layout, row, &loader->overflow);
	MemoryContextSwitchTo(caller);
}

static void
find_late_tids(SkvLoader *loader)
{
	Relation table = loader->companion->table;
	BlockNumber nblocks = RelationGetNumberOfBlocks(table);

	for (BlockNumber block = 0; block < nblocks; block++)
	{
		Buffer buffer = ReadBuffer(table, block);

		CHECK_FOR_INTERRUPTS();
		LockBuffer(buffer, BUFFER_LOCK_SHARE);
		for (OffsetNumber offset = PageGetMaxOffsetNumber(BufferGetPage(buffer)); offset > 0;
			 offset--)
		{
			ItemPointerData tid;
			HeapTupleData tuple;
			uint64 row_id;
			LateTid *late;

			ItemPointerSet(&tid, block, offset);
			if (!skv_version_at(table, buffer, &tid, &tuple))
				continue;
			row_id = skv_header_row_id(tuple.t_data);
			late = hash_search(loader->late_tids, &row_id, HASH_FIND, NULL);
			if (late != NULL)
				skv_tid_to_bytes(&tid, late->tid);
		}
		UnlockReleaseBuffer(buffer);
	}
}

static void
fill_in_tids(SkvLoader *loader, const SkvEntry *entries, int count)
{
	int nkeys = loader->companion->layout->nkeys;

	for (int i = 0; i < count; i++)
	{
		uint64 row_id = skv_field_number(entries[i].fields[SKV_ROW_ID_FIELD(nkeys)]);
		LateTid *late = hash_search(loader->late_tids, &row_id, HASH_FIND, NULL);

		if (late != NULL)
			entries[i].fields[SKV_TID_FIELD(nkeys)] = skv_bytes(late->tid, SKV_TID_SIZE);
	}
}

void
skv_loader_finish(SkvLoader *loader)
{
	MemoryContext caller = MemoryContextSwitchTo(loader->context);

	skv_batch_finish(&loader->rows);
	skv_batch_finish(&loader->locator);
	skv_batch_finish(&loader->overflow);
	if (loader->late_tids != NULL)
		find_late_tids(loader);
	if (loader->sort != NULL)
	{
		const SkvEntry *entries;
		int count;

		while ((count = skv_sort_next(loader->sort, &entries)) > 0)
		{
			if (loader->late_tids != NULL)
				fill_in_tids(loader, entries, count);
			skv_tree_put(loader->rows.tree, entries, count, SKV_PUT_PACKED);
		}
		skv_sort_end(loader->sort);
	}
	skv_companion_close(loader->companion);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(loader->context);
}

static SkvLoader *
find_open_loader(Relation table)
{
	dlist_iter iter;

	dlist_foreach (iter, &open_loaders)
	{
		SkvLoader *loader = dlist_container(SkvLoader, link, iter.cur);

		if (loader->companion->table == table)
			return loader;
	}
	return NULL;
}

static void
unlink_loader(void *arg)
{
	dlist_delete(&((SkvLoader *) arg)->link);
}

/* ALTER TABLE and REFRESH tell us when they are done; not every user of a bulk state does. */
SkvLoader *
skv_loader_for_insert(Relation table, bool is_bulk)
{
	SkvLoader *loader;
	MemoryContext caller;

	if (!is_bulk || !(OidIsValid(table->rd_rel->relrewrite) || skv_loading_new_table) ||
		table->rd_createSubid != GetCurrentSubTransactionId())
		return NULL;
	loader = find_open_loader(table);
	if (loader != NULL)
		return loader;

	caller = MemoryContextSwitchTo(CurTransactionContext);
	loader = skv_loader_begin(table);
	MemoryContextSwitchTo(caller);
	dlist_push_head(&open_loaders, &loader->link);
	loader->unlink = (MemoryContextCallback){.func = unlink_loader, .arg = loader};
	MemoryContextRegisterResetCallback(loader->context, &loader->unlink);
	return loader;
}

void
skv_loader_finish_inserts(Relation table)
{
	SkvLoader *loader = find_open_loader(table);

	if (loader != NULL)
		skv_loader_finish(loader);
	if (OidIsValid(table->rd_rel->relrewrite))
		skv_statistician.after_rewrite(table);
}

bool
skv_loader_is_open(void)
{
	return !dlist_is_empty(&open_loaders);
}
