/*
 * reseal.c
 *		Sealing every node of a file again, under new keys.
 *
 * That is needed when someone else may hold the old ones: after a leak, and
 * when another history (an abandoned timeline, a clone's original) has sealed
 * its own rows under them.  No key is compared, so no tree needs describing.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "cascade/rekey.h"
#include "cascade/space.h"
#include "tree/cache.h"
#include "tree/install.h"
#include "tree/reseal.h"

static void
reseal_page(SkvFile *file, BlockNumber block)
{
	SkvPage page = skv_page_lock_any(file, block, true);

	if (page.header->kind == SKV_PAGE_DATA)
	{
		SkvNode *node = skv_node_get(file, page);
		SkvChange change;

		skv_change_begin(&change, file);
		skv_rewrite_page(&change, page, skv_draft_of_node(file, node), &page.header->marks);
		skv_change_commit(&change);
		skv_node_discard(node);
		skv_node_unpin(node);
	}
	skv_page_unlock(page);
}

/* Entries that a split moves behind our back get new keys by that very move. */
int64
skv_trees_replace_keys(SkvFile *file, const SkvGeneration *generation)
{
	BlockNumber block = SKV_META_BLOCK;
	MemoryContext context;
	MemoryContext caller;
	int64 replaced;

	if (!skv_file_ready(file))
		return 0;
	replaced = skv_file_replace_cascade(file, generation);

	context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv reseal", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);
	while ((block = skv_next_marked(file, SKV_MARK_KEYED, block + 1)) != InvalidBlockNumber)
	{
		CHECK_FOR_INTERRUPTS();
		reseal_page(file, block);
		MemoryContextReset(context);
		replaced++;
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);

	skv_file_claim(file);
	return replaced;
}

void
skv_trees_adopt(SkvFile *file)
{
	SkvGeneration generation = skv_keyring_hold_generation();

	/* Another writer may have done it while we waited. */
	skv_file_lock(file, SKV_LOCK_OWNERSHIP);
	file->exists = false;
	if (skv_file_exists(file) && file->borrowed)
	{
		/*
		 * The new root reaches old keys, so it must not get the generation of a
		 * rekey that is under way.  A clone's files are replaced before that is added.
		 */
		if (!skv_file_state(file).forked)
			generation.number = skv_file_state(file).generation;
		skv_trees_replace_keys(file, &generation);
	}
	skv_file_unlock(file, SKV_LOCK_OWNERSHIP);
}
