/*
 * salvage.c
 *		Reading leaves in block order, so that no inner node or locator is needed.
 *
 * Damage costs the least that it can: a row, a pack, or a page.  Seals are still
 * checked, so every value returned is one that was stored.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "audit/salvage.h"
#include "cascade/path.h"
#include "table/slot.h"
#include "table/version.h"
#include "tree/cache.h"
#include "tree/sweep.h"

/* What is passed over when a step ends, whether it fails or not. */
typedef enum Stride
{
	PAGE,
	PACK,
	ROW
} Stride;

typedef struct Step
{
	SkvSalvage *salvage;
	SkvSite site;
	Stride stride;
	MemoryContext caller;
	HeapTuple found;
} Step;

static bool
is_visible(Step *step, SkvRef row, bool unpurged, SkvVersion *version)
{
	Relation table = step->salvage->companion->table;
	int nkeys = step->salvage->companion->layout->nkeys;
	bool present = false;
	bool visible = false;
	ItemPointerData tid;
	HeapTupleData tuple;
	Buffer buffer;

	skv_row_tid(row, nkeys, &tid);
	step->site = skv_site(table, ItemPointerGetBlockNumberNoCheck(&tid));
	buffer = skv_version_page(table, step->site.block);
	if (BufferIsValid(buffer))
	{
		LockBuffer(buffer, BUFFER_LOCK_SHARE);
		present = skv_version_of_row(table, buffer, &tid, skv_row_id(row, nkeys), &tuple);
		visible = present && HeapTupleSatisfiesVisibility(&tuple, step->salvage->snapshot, buffer);
		if (visible)
			skv_version_copy(table, &tuple, version);
		UnlockReleaseBuffer(buffer);
	}
	if (!present && !unpurged)
		skv_version_damaged(table, &tid, "Its row is live, but it is missing.");
	return visible;
}

static void
take_row(Step *step, SkvStoredRow row, const SkvVersion *version)
{
	SkvCompanion *companion = step->salvage->companion;
	TupleTableSlot *slot = table_slot_create(companion->table, NULL);
	MemoryContext context;

	skv_slot_read_whole(slot);
	skv_slot_store(slot, companion, row, version);
	slot_getallattrs(slot);
	context = MemoryContextSwitchTo(step->caller);
	step->found = heap_form_tuple(slot->tts_tupleDescriptor, slot->tts_values, slot->tts_isnull);
	MemoryContextSwitchTo(context);
	ExecDropSingleTupleTableSlot(slot);
}

static void
try_entry(void *arg)
{
	Step *step = arg;
	SkvSalvage *salvage = step->salvage;
	SkvFile *file = &salvage->companion->file;
	SkvPage page = skv_page_lock_any(file, salvage->block, false);
	bool unpurged = (page.header->marks.marks & SKV_MARK_UNPURGED) != 0;
	SkvNode *leaf = skv_leaf_of_page(&salvage->companion->trees[SKV_ROWS], page);
	SkvVersion version;
	SkvRef row;

	skv_page_unlock(page);
	if (leaf == NULL || salvage->item >= leaf->npacks + leaf->nsingles)
		return;
	step->stride = PACK;
	row = (SkvRef){skv_node_item(leaf, file, 1 + salvage->item), salvage->row};
	if (row.row + 1 < skv_pack_count(row.pack))
		step->stride = ROW;
	if (row.row < skv_pack_count(row.pack) && is_visible(step, row, unpurged, &version))
		take_row(step, (SkvStoredRow){leaf, row}, &version);
}

HeapTuple
skv_salvage_next(SkvSalvage *salvage)
{
	SkvFile *file = &salvage->companion->file;
	Step step = {salvage, .caller = CurrentMemoryContext};

	if (!skv_file_ready(file))
		return NULL;
	while (step.found == NULL)
	{
		if (salvage->item == 0 && salvage->block >= RelationGetNumberOfBlocks(file->rel))
			break;
		step.site = skv_site(file->rel, salvage->block);
		step.stride = PAGE;
		if (salvage->block != SKV_META_BLOCK && skv_place_of(salvage->block).level == 0)
			(void) skv_attempt(salvage->faults, &step.site, try_entry, &step);

		salvage->row = step.stride == ROW ? salvage->row + 1 : 0;
		salvage->item = step.stride == PAGE ? 0 : salvage->item + (step.stride == PACK);
		salvage->block += step.stride == PAGE;
	}
	return step.found;
}
