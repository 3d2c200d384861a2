/*
 * disguise.c
 *		Showing our indexes with their stock methods, for a moment, where core insists on those.
 *
 * All that changes is rd_rel->relam, in this backend's relation cache.  The
 * routines in rd_indam stay ours, so a disguise that is lost or worn too long
 * ends in an error, and never sends a key to that method.  The entry is pinned so
 * that an invalidation reloads it in place, and we then disguise it again.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/transam.h"
#include "storage/ipc.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/resowner.h"

#include "ddl/disguise.h"
#include "index/index.h"
#include "index/methods.h"

typedef struct Disguise
{
	Relation index; /* NULL once released */
	Oid method;		/* the true one */
	Oid stock;
	ResourceOwner owner;
} Disguise;

static Disguise *disguises = NULL;
static int capacity = 0;
static int count = 0;

/* Those before this one are suspended. */
static int first_worn = 0;

/* One index may have several entries, so the worn ones go last. */
static void
apply_disguises(void)
{
	for (int i = 0; i < count; i++)
		if (disguises[i].index != NULL)
			disguises[i].index->rd_rel->relam =
				i < first_worn ? disguises[i].method : disguises[i].stock;
}

void
skv_disguise_renew(void)
{
	/* An exiting backend drops its pins without unwinding the stack. */
	if (!proc_exit_inprogress)
		apply_disguises();
}

int
skv_disguise_mark(void)
{
	return count;
}

static Oid
true_method(Relation index)
{
	if (index->rd_rel->relam < FirstNormalObjectId)
		for (int i = 0; i < count; i++)
			if (disguises[i].index == index)
				return disguises[i].method;
	return index->rd_rel->relam;
}

static void
make_room(void)
{
	int wanted = Max(16, capacity * 2);

	if (count < capacity)
		return;
	disguises = disguises == NULL ? MemoryContextAlloc(TopMemoryContext, wanted * sizeof(Disguise))
								  : repalloc(disguises, wanted * sizeof(Disguise));
	capacity = wanted;
}

void
skv_disguise_index(Oid oid)
{
	Relation index = try_relation_open(oid, AccessShareLock);
	Oid stock;

	if (index == NULL)
		return;
	if (!skv_is_our_index(index))
	{
		relation_close(index, AccessShareLock);
		return;
	}
	stock = skv_stock_method_oid(index->rd_rel->relam);
	make_room();
	disguises[count] = (Disguise){index, true_method(index), stock, CurrentResourceOwner};
	count++;
	index->rd_rel->relam = stock;
}

void
skv_disguise_indexes_of(Oid oid)
{
	Relation table = try_relation_open(oid, NoLock);
	List *indexes;
	ListCell *cell;

	if (table == NULL)
		return;
	indexes = RelationGetIndexList(table);
	relation_close(table, NoLock);
	foreach (cell, indexes)
		skv_disguise_index(lfirst_oid(cell));
	list_free(indexes);
}

static void
end_disguise(Disguise *disguise, bool unpin)
{
	ResourceOwner current = CurrentResourceOwner;
	Relation index = disguise->index;

	if (index == NULL)
		return;
	index->rd_rel->relam = disguise->method;
	disguise->index = NULL;
	if (!unpin)
		return;
	CurrentResourceOwner = disguise->owner;
	relation_close(index, AccessShareLock);
	CurrentResourceOwner = current;
}

void
skv_disguise_take_off(int mark, bool failed)
{
	while (count > mark)
		end_disguise(&disguises[--count], !failed);
	apply_disguises();
}

void
skv_disguise_release(Oid index_or_table)
{
	for (int i = 0; i < count; i++)
	{
		Relation index = disguises[i].index;

		if (index != NULL && (RelationGetRelid(index) == index_or_table ||
							  index->rd_index->indrelid == index_or_table))
			end_disguise(&disguises[i], true);
	}
}

int
skv_disguise_suspend(void)
{
	int suspended = first_worn;

	first_worn = count;
	apply_disguises();
	return suspended;
}

void
skv_disguise_resume(int suspended)
{
	first_worn = suspended;
	apply_disguises();
}
