/*
 * store.c
 *		The order in which a row's parts are written.
 *
 * The row comes first, and marks its leaf; only then its overflow chunks, its
 * locator entry and its index entries.  So whatever an error or a crash leaves
 * behind is found from the row, and the row from its mark (E5, E6).
 */
#include "postgres.h"

#include "base/fault.h"
#include "table/store.h"
#include "tree/sort.h"

/* All but the rows' own entries. */
static void
store_other_parts(SkvCompanion *companion, const SkvRow *rows, int count, int flags)
{
	const SkvLayout *layout = companion->layout;
	SkvEntry *entries;
	SkvField *fields;
	SkvBatch overflow;

	skv_fault_point("write-row");
	skv_batch_begin(&overflow, &companion->trees[SKV_OVERFLOW], (flags & SKV_PUT_PACKED) != 0);
	for (int i = 0; i < count; i++)
		skv_row_write_overflow(layout, &rows[i], &overflow);
	skv_batch_finish(&overflow);

	if (layout->nkeys == 0)
		return;
	entries = palloc(count * sizeof(SkvEntry));
	fields = palloc((size_t) count * (layout->nkeys + 1) * sizeof(SkvField));
	for (int i = 0; i < count; i++)
		entries[i] = skv_row_locator(layout, &rows[i], fields + (size_t) i * (layout->nkeys + 1));
	skv_tree_put(&companion->trees[SKV_LOCATOR], entries, count, flags);
}

void
skv_store_rows(SkvCompanion *companion, const SkvRow *rows, int count, int flags)
{
	SkvEntry *entries = palloc(count * sizeof(SkvEntry));

	skv_fault_point("write-version");
	for (int i = 0; i < count; i++)
		entries[i] = rows[i].entry;
	if (count > 1)
		skv_sort_entries(&companion->trees[SKV_ROWS], entries, count);
	skv_tree_put(&companion->trees[SKV_ROWS], entries, count, flags);
	store_other_parts(companion, rows, count, flags);
}

/* Serializable readers of that key have met the old version, as with a HOT update. */
void
skv_store_successor(SkvCompanion *companion, const SkvRow *row, SkvStoredRow old)
{
	skv_fault_point("write-version");
	skv_tree_put_near(&companion->trees[SKV_ROWS], &row->entry,
					  SKV_PUT_NO_CONFLICT | SKV_PUT_UPDATE, old.node);
	store_other_parts(companion, row, 1, SKV_PUT_NO_CONFLICT);
}
