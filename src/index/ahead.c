/*
 * ahead.c
 *		Entries that were put in bulk, ahead of the executor.
 *
 * The bulk floor puts a batch's entries itself, or holds them back.  Their TIDs
 * are noted here, in the order in which the executor will come to them.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_index.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/watch.h"
#include "index/ahead.h"
#include "index/index.h"

/* The entries of one index that the executor has yet to come to. */
typedef struct DoneEntries
{
	struct DoneEntries *next_index;
	Oid index;
	int nest_level; /* of the transaction that put them */
	int count;
	int taken;
	ItemPointerData tids[FLEXIBLE_ARRAY_MEMBER];
} DoneEntries;

static DoneEntries *done_entries = NULL;

/* Finds the link to an index's entries, or the end of the list. */
static DoneEntries **
link_to(Relation index)
{
	DoneEntries **link = &done_entries;

	while (*link != NULL && (*link)->index != RelationGetRelid(index))
		link = &(*link)->next_index;
	return link;
}

static void
unlink_entries(DoneEntries **link)
{
	DoneEntries *done = *link;

	*link = done->next_index;
	pfree(done);
}

void
skv_index_ahead_at_transaction(void)
{
	while (done_entries != NULL)
		unlink_entries(&done_entries);
}

/* An index expression may catch an error of its own, in the middle of the batch. */
void
skv_index_ahead_at_subabort(void)
{
	while (done_entries != NULL && GetCurrentTransactionNestLevel() <= done_entries->nest_level)
		unlink_entries(&done_entries);
}

bool
skv_index_take_inserted_ahead(Relation index, ItemPointer tid)
{
	DoneEntries **link = link_to(index);
	DoneEntries *done = *link;

	if (done == NULL || !ItemPointerEquals(&done->tids[done->taken], tid))
		return false;
	if (++done->taken == done->count)
		unlink_entries(link);
	return true;
}

/* The executor began with every index that is valid now, since validation waits for it. */
bool
skv_index_is_plain(Relation index)
{
	Form_pg_index form = index->rd_index;

	return skv_is_our_btree(index) && form->indisvalid && form->indisready && form->indimmediate &&
		   !form->indisexclusion &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indexprs, NULL) &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL);
}

bool
skv_index_is_ahead(void)
{
	return done_entries != NULL;
}

void
skv_index_skip_entries(Relation index, TupleTableSlot **slots, int count)
{
	DoneEntries *done = MemoryContextAllocZero(
		TopMemoryContext, offsetof(DoneEntries, tids) + count * sizeof(ItemPointerData));

	skv_watch_transactions();
	done->index = RelationGetRelid(index);
	for (int i = 0; i < count; i++)
		done->tids[done->count++] = slots[i]->tts_tid;
	done->nest_level = GetCurrentTransactionNestLevel();
	done->next_index = done_entries;
	done_entries = done;
	if (done->count == 0)
		unlink_entries(&done_entries);
}
