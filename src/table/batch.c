/*
 * batch.c
 *		Batches of puts, in bounded memory.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "table/batch.h"
#include "tree/sort.h"

#define BATCH_ENTRIES 8192
#define BATCH_BYTES ((size_t) 512 * 1024)

void
skv_batch_begin(SkvBatch *batch, SkvTree *tree, bool bulk)
{
	*batch = (SkvBatch){.tree = tree, .bulk = bulk, .parent = CurrentMemoryContext};
}

static void
put_batch(SkvBatch *batch)
{
	if (batch->disordered)
		skv_sort_entries(batch->tree, batch->entries, batch->count);
	skv_tree_put(batch->tree, batch->entries, batch->count,
				 batch->bulk || batch->bytes > BLCKSZ ? SKV_PUT_PACKED : 0);
	batch->count = 0;
	batch->bytes = 0;
	batch->disordered = false;
}

void
skv_batch_add(SkvBatch *batch, const SkvEntry *entry)
{
	MemoryContext caller;

	if (batch->context == NULL)
		batch->context =
			AllocSetContextCreate(batch->parent, "securekv batch", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(batch->context);
	if (batch->count == 0)
		batch->entries = palloc(BATCH_ENTRIES * sizeof(SkvEntry));
	else if (batch->tree->compare(batch->tree->compare_arg, batch->entries[batch->count - 1].fields,
								  entry->fields, batch->tree->nkeys) > 0)
		batch->disordered = true;
	batch->entries[batch->count++] = skv_entry_copy(entry);
	batch->bytes += skv_entry_size(entry);
	MemoryContextSwitchTo(caller);

	if (batch->count == BATCH_ENTRIES || batch->bytes >= BATCH_BYTES)
	{
		put_batch(batch);
		MemoryContextReset(batch->context);
	}
}

void
skv_batch_finish(SkvBatch *batch)
{
	if (batch->context == NULL)
		return;
	put_batch(batch);
	MemoryContextDelete(batch->context);
	batch->context = NULL;
}
