/*
 * install.c
 *		Putting copies in the place of damaged pages.
 *
 * Each goes to WAL as a whole image, so a standby that shares the damage is mended too.  Each is
 * the page that should have been there, so a repair may stop after any of them.
 */
#include "postgres.h"

#include "access/visibilitymap.h"
#include "access/xloginsert.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/sinval.h"
#include "storage/smgr.h"
#include "storage/standby.h"
#include "utils/inval.h"
#include "utils/rel.h"

#include "base/fault.h"
#include "cascade/format.h"
#include "cascade/rekey.h"
#include "compat_repair.h"
#include "crypto/scrub.h"
#include "repair/install.h"
#include "tree/dead.h"

static bool
is_to_be_mended(const SkvLoss *loss, Relation rel)
{
	return loss->copy != NULL && loss->site.relation == RelationGetRelid(rel);
}

void
skv_lengthen_file(const SkvRepair *repair, Relation rel)
{
	ListCell *cell;

	foreach (cell, repair->losses)
	{
		const SkvLoss *loss = lfirst(cell);

		while (is_to_be_mended(loss, rel) && RelationGetNumberOfBlocks(rel) <= loss->site.block)
		{
			CHECK_FOR_INTERRUPTS();
			LockRelationForExtension(rel, ExclusiveLock);
			ReleaseBuffer(ReadBuffer(rel, P_NEW));
			UnlockRelationForExtension(rel, ExclusiveLock);
		}
	}
}

void
skv_forget_file(Relation rel)
{
	RelationSetTargetBlock(rel, InvalidBlockNumber);
	CacheInvalidateSmgr(skv_storage_name(rel));
	skv_scrub_stack();
	CacheInvalidateRelcache(rel);
}

/* A writer clears the map's bit only if the page has its own. */
static void
agree_with_map(Relation table, SkvLoss *loss)
{
	Buffer map = InvalidBuffer;

	if (VM_ALL_VISIBLE(table, loss->site.block, &map) && !PageIsNew(loss->copy->page.data))
		PageSetAllVisible(loss->copy->page.data);
	if (BufferIsValid(map))
		ReleaseBuffer(map);
}

/* Readers point into a page of version tuples with only a pin, and may have pruned it. */
static Buffer
lock_if_unchanged(Relation rel, const SkvLoss *loss)
{
	bool versions = skv_holds_versions(rel);
	SkvPageCopy now = {0};
	Buffer buffer;

	if (!loss->in_buffers)
		return ReadBufferExtended(rel, MAIN_FORKNUM, loss->site.block,
								  versions ? RBM_ZERO_AND_CLEANUP_LOCK : RBM_ZERO_AND_LOCK, NULL);
	buffer = ReadBuffer(rel, loss->site.block);
	if (versions)
		LockBufferForCleanup(buffer);
	else
		LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	memcpy(now.page.data, BufferGetPage(buffer), BLCKSZ);
	skv_appraise_copy(rel, loss->site.block, &now);
	if (now.digest == loss->digest)
		return buffer;
	UnlockReleaseBuffer(buffer);
	return InvalidBuffer;
}

static void
install(Relation rel, SkvLoss *loss)
{
	Buffer buffer;

	if (skv_holds_versions(rel))
		agree_with_map(rel, loss);
	buffer = lock_if_unchanged(rel, loss);
	if (!BufferIsValid(buffer))
	{
		skv_refuse(loss, "It changed meanwhile: call again.");
		return;
	}

	START_CRIT_SECTION();
	memcpy(BufferGetPage(buffer), loss->copy->page.data, BLCKSZ);
	MarkBufferDirty(buffer);
	log_newpage_buffer(buffer, false);
	END_CRIT_SECTION();
	UnlockReleaseBuffer(buffer);
	loss->mended = true;
}

/* Marks are not sealed, and a copy that hid a retired key would keep a rekey from passing it. */
static void
distrust_marks(Relation rel)
{
	SkvFile file;

	skv_file_init(&file, rel);
	if (skv_file_ready(&file))
		skv_file_fork(&file);
}

void
skv_install_copies(const SkvRepair *repair, Relation rel)
{
	ListCell *cell;

	skv_lengthen_file(repair, rel);
	foreach (cell, repair->losses)
	{
		SkvLoss *loss = lfirst(cell);

		if (!is_to_be_mended(loss, rel))
			continue;
		CHECK_FOR_INTERRUPTS();
		install(rel, loss);

		/* Parents come first, so the metapage is sound by now. */
		HOLD_INTERRUPTS();
		if (loss->mended && loss->site.block == SKV_META_BLOCK)
			skv_forget_file(rel);
		if (loss->mended && loss->marks_differ)
			distrust_marks(rel);
		RESUME_INTERRUPTS();
		skv_fault_point("repair-page");
	}
}

/* It is sent at once, to standbys too, since no rollback undoes a repair. */
void
skv_announce_versions(const SkvRepair *repair)
{
	SharedInvalidationMessage all_relations;
	bool mended = false;
	ListCell *cell;

	foreach (cell, repair->losses)
	{
		const SkvLoss *loss = lfirst(cell);

		mended |= loss->mended && is_to_be_mended(loss, repair->table);
	}
	if (!mended)
		return;
	skv_forget_dead();

	/* Its padding goes to WAL too (T7). */
	memset(&all_relations, 0, sizeof(all_relations));
	all_relations.rc.id = SHAREDINVALRELCACHE_ID;
	all_relations.rc.dbId = MyDatabaseId;
	SendSharedInvalidMessages(&all_relations, 1);
	LogStandbyInvalidations(1, &all_relations, false);
}
