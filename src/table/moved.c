/*
 * moved.c
 *		Keeping a table's indexes in step with it, when a move to another tablespace may be undone.
 *
 * SET TABLESPACE copies a table and leaves its indexes.  If rows are then written
 * and the transaction fails, they vanish with the copy.  Their index entries
 * would stay, with no row to lead a purge to them, and would come to point at
 * other rows.  So the first such write copies the indexes too, in their own
 * tablespaces, and a rollback takes the entries along with the rows (E5).
 */
#include "postgres.h"

#include "access/genam.h"
#include "catalog/storage.h"
#include "catalog/storage_xlog.h"
#include "storage/bufmgr.h"
#include "storage/smgr.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "crypto/scrub.h"
#include "index/index.h"
#include "table/moved.h"

/* An index's file that is older than its table's.  Files tell what rollbacks have left of that. */
typedef struct Straggler
{
	SkvFileLocator table;
	SkvFileLocator index;
} Straggler;

/* Those of this transaction. */
static List *stragglers = NIL;
static MemoryContextCallback at_end;

static void
forget_stragglers(void *unused)
{
	stragglers = NIL;
}

static void
add_straggler(Straggler straggler)
{
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	bool first = stragglers == NIL;

	stragglers =
		lappend(stragglers, memcpy(palloc(sizeof(straggler)), &straggler, sizeof(straggler)));
	at_end.func = forget_stragglers;
	if (first)
		MemoryContextRegisterResetCallback(TopTransactionContext, &at_end);
	MemoryContextSwitchTo(caller);
}

void
skv_note_move(Relation table, const SkvFileLocator *file)
{
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);

		if (skv_is_our_index(index))
			add_straggler((Straggler){*file, skv_relation_locator(index)});
		index_close(index, AccessShareLock);
	}
}

/* With no index, says whether the table's present file had any. */
static bool
straggles(Relation table, Relation index)
{
	ListCell *cell;

	foreach (cell, stragglers)
	{
		const Straggler *straggler = lfirst(cell);

		if (skv_same_locator(straggler->table, skv_relation_locator(table)) &&
			(index == NULL || skv_same_locator(straggler->index, skv_relation_locator(index))))
			return true;
	}
	return false;
}

static void
copy_index(Relation index)
{
	SkvFileLocator old = skv_relation_locator(index);
	char persistence = index->rd_rel->relpersistence;

	FlushRelationBuffers(index);
	skv_scrub();
	skv_give_new_file(index, persistence);
	RelationCopyStorage(smgropen(old, index->rd_backend), RelationGetSmgr(index), MAIN_FORKNUM,
						persistence);
	if (persistence != RELPERSISTENCE_UNLOGGED)
		return;
	smgrcreate(RelationGetSmgr(index), INIT_FORKNUM, false);
	log_smgrcreate(&skv_relation_locator(index), INIT_FORKNUM);
	index->rd_indam->ambuildempty(index);
}

void
skv_follow_move(Relation table)
{
	ListCell *cell;

	if (likely(stragglers == NIL) || !straggles(table, NULL))
		return;
	foreach (cell, RelationGetIndexList(table))
	{
		Relation index = index_open(lfirst_oid(cell), AccessExclusiveLock);

		if (straggles(table, index))
			copy_index(index);
		index_close(index, NoLock);
	}
}

bool
skv_has_moved_index(Relation table)
{
	bool moved = false;
	ListCell *cell;

	foreach (cell, skv_list_all_indexes(table))
	{
		Relation index = RelationIdGetRelation(lfirst_oid(cell));

		if (index == NULL)
			continue;
		moved |= skv_first_new_file_subid(index) != InvalidSubTransactionId;
		RelationClose(index);
	}
	return moved;
}
