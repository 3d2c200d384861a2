/*
 * rekey.c
 *		Replacing the keys of key pages and of the root.
 *
 * Old images of a key page hold the keys that it has since retired, under the
 * key that it had then.  So that key must go too, and then the key above it, up
 * to the root, whose old wrapping dies with the deletable key (E2).  Each step
 * is one WAL record that marks the parent, so a rekey that stops anywhere is
 * finished by the next.  Writers go on meanwhile: what they retire behind our
 * back held only rows that were still needed when the purge ran.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/smgr.h"
#include "utils/rel.h"

#include "base/fault.h"
#include "cascade/change.h"
#include "cascade/keys.h"
#include "cascade/lineage.h"
#include "cascade/meta.h"
#include "cascade/path.h"
#include "cascade/rekey.h"
#include "cascade/space.h"
#include "compat.h"
#include "crypto/random.h"

/* A file's lineage while all its keys are being replaced, and from then until the next rekey. */
#define RESEALING(lineage) ((lineage) ^ 1)
#define RESEALED(lineage) (~(lineage))

/* Calls `visit` for the key pages that have a mark, and counts them. */
typedef struct Walk
{
	SkvFile *file;
	uint8 mark;
	bool parents_first;
	void (*visit)(struct Walk *walk, BlockNumber block, int level);
	int64 visited;
	SkvCascadeLevel *levels;
} Walk;

static void
walk_below(Walk *walk, BlockNumber parent)
{
	uint8 marks[SKV_MARKS_SIZE];

	skv_read_marks(walk->file, parent, marks);
	for (int slot = 0; slot < skv_slot_count(parent); slot++)
	{
		int level;
		BlockNumber child;

		if ((marks[slot] & walk->mark) == 0)
			continue;
		child = (BlockNumber) skv_child_of(parent, slot, &level);
		if (level == 0)
			continue;

		CHECK_FOR_INTERRUPTS();
		if (walk->parents_first)
			walk->visit(walk, child, level);
		if (level > 1)
			walk_below(walk, child);
		if (!walk->parents_first)
			walk->visit(walk, child, level);
		walk->visited++;
	}
}

/* Moves every slot of an image of a locked page under a new key, which has retired nothing yet. */
static void
rewrap_slots(SkvFile *file, SkvPage page, const SkvKey *new_key, SkvKeyPage *image)
{
	const SkvKey *old_key = skv_key_page_key(file, page);

	for (int slot = 0; slot < skv_slot_count(page.block); slot++)
	{
		int level;

		image->marks[slot] &= ~SKV_MARK_RETIRED;
		if (image->marks[slot] & SKV_MARK_KEYED)
			skv_rewrap_slot(file, old_key, new_key,
							(BlockNumber) skv_child_of(page.block, slot, &level),
							image->slots[slot]);
	}
}

static void
rekey_key_page(Walk *walk, BlockNumber block, int level)
{
	SkvPage page = skv_key_page_lock(walk->file, block, true);
	const SkvKey *key = skv_fresh_key();
	SkvKeyPage image = *(const SkvKeyPage *) page.header;
	SkvChange change;

	rewrap_slots(walk->file, page, key, &image);
	skv_change_begin(&change, walk->file);
	skv_change_rewrite_keys(&change, page, key, &image);
	skv_change_commit(&change);
	skv_page_unlock(page);
	skv_fault_point("rekey-key-page");
}

static void
replace_root(SkvFile *file, SkvPage page, const SkvMeta *meta)
{
	const SkvKey *root = skv_fresh_key();
	PGAlignedBlock copy;
	SkvMetaPage *image = (SkvMetaPage *) copy.data;
	SkvRecord record;

	memcpy(copy.data, page.header, BLCKSZ);
	rewrap_slots(file, page, root, (SkvKeyPage *) copy.data);
	skv_random(&image->header.key_id, sizeof(image->header.key_id));
	image->meta = *meta;
	skv_wrap_root(file, root, &image->meta);
	skv_meta_sign(root, &image->meta);

	skv_record_begin(&record, file->rel);
	skv_record_patch(skv_record_add(&record, page.buffer, true), 0, image, sizeof(*image));
	skv_record_commit(&record);
	skv_page_unlock(page);
	skv_fresh_keys_wipe();
}

static bool
has_retired_slot(const uint8 *marks)
{
	for (int slot = 0; slot < SKV_KEY_PAGE_SLOTS; slot++)
		if (marks[slot] & SKV_MARK_RETIRED)
			return true;
	return false;
}

/* After a crash such a file is emptied or, if it was made in this transaction, gone. */
static void
sync_unless_logged(SkvFile *file)
{
	if (RelationNeedsWAL(file->rel))
		return;
	FlushRelationBuffers(file->rel);
	smgrimmedsync(RelationGetSmgr(file->rel), MAIN_FORKNUM);
}

int64
skv_file_rekey(SkvFile *file, const SkvGeneration *generation)
{
	Walk walk = {.file = file, .mark = SKV_MARK_STALE, .visit = rekey_key_page};
	uint64 lineage = skv_lineage();
	SkvMeta meta;
	SkvPage page;
	bool everything;

	if (!skv_file_ready(file))
		return 0;
	skv_meta_read(file, &meta);
	everything = meta.lineage != lineage;
	if (everything)
		walk.mark = SKV_MARK_KEYED;
	walk_below(&walk, SKV_META_BLOCK);

	page = skv_meta_begin_update(file, &meta);
	meta.generation = *generation;
	if (everything && meta.lineage == RESEALED(lineage))
		meta.lineage = lineage;
	if (everything || has_retired_slot(((const SkvMetaPage *) page.header)->marks))
	{
		replace_root(file, page, &meta);
		walk.visited++;
	}
	else
	{
		SkvKey *root = skv_scratch_key();

		*root = *skv_key_page_key(file, page);
		skv_wrap_root(file, root, &meta);
		skv_fresh_keys_wipe();
		skv_meta_finish_update(file, page, &meta);
	}
	skv_fault_point("rekey-root");
	sync_unless_logged(file);
	return walk.visited;
}

int64
skv_file_replace_cascade(SkvFile *file, const SkvGeneration *generation)
{
	Walk walk = {
		.file = file, .mark = SKV_MARK_KEYED, .parents_first = true, .visit = rekey_key_page};
	SkvMeta meta;
	SkvPage page = skv_meta_begin_update(file, &meta);

	/* The new keys wrap old ones, so the next rekey must take them all, marked or not. */
	meta.lineage = RESEALING(skv_lineage());
	if (generation->number >= meta.generation.number ||
		memcmp(generation->keyring_id, meta.generation.keyring_id, SKV_KEYRING_ID_SIZE) != 0)
		meta.generation = *generation;
	replace_root(file, page, &meta);
	walk_below(&walk, SKV_META_BLOCK);
	return walk.visited + 1;
}

void
skv_file_claim(SkvFile *file)
{
	SkvMeta meta;
	SkvPage page = skv_meta_begin_update(file, &meta);

	skv_meta_set_home(file, &meta);
	meta.lineage = RESEALED(skv_lineage());
	skv_meta_finish_update(file, page, &meta);
	file->borrowed = false;
}

void
skv_file_fork(SkvFile *file)
{
	uint64 lineage = skv_lineage();
	SkvMeta meta;
	SkvPage page = skv_meta_begin_update(file, &meta);

	meta.lineage = RESEALING(lineage);
	skv_meta_finish_update(file, page, &meta);
}

/* Only a file's WAL can have gone on elsewhere, or have been cut short. */
static bool
is_forked(const SkvFile *file, const SkvMeta *meta, uint64 lineage)
{
	if (meta->database != skv_locator_database(skv_relation_locator(file->rel)))
		return true;
	return RelationIsPermanent(file->rel) && !RecoveryInProgress() &&
		   (meta->timeline != GetWALInsertionTimeLine() ||
			(meta->lineage != lineage && meta->lineage != RESEALED(lineage)));
}

SkvFileState
skv_file_state(SkvFile *file)
{
	uint64 lineage = RecoveryInProgress() ? 0 : skv_lineage();
	SkvFileState state = {0};
	const SkvMetaPage *image;
	SkvPage page;
	uint8 summary;

	if (!skv_file_exists(file))
		return state;
	page = skv_key_page_lock(file, SKV_META_BLOCK, false);
	image = (const SkvMetaPage *) page.header;
	summary = skv_summarize_marks(image->marks);
	state.generation = image->meta.generation.number;
	state.stale = (summary & SKV_MARK_STALE) != 0;
	state.unpurged = (summary & SKV_MARK_UNPURGED) != 0;
	state.unmerged = (summary & SKV_MARK_UNMERGED) != 0;
	state.forked = is_forked(file, &image->meta, lineage);
	skv_page_unlock(page);
	return state;
}

static void
count_node(Walk *walk, BlockNumber block, int level)
{
	SkvCascadeLevel *counts = &walk->levels[level - 1];
	uint8 marks[SKV_MARKS_SIZE];

	skv_read_marks(walk->file, block, marks);
	counts->nodes++;
	counts->stale_nodes += (skv_summarize_marks(marks) & SKV_MARK_STALE) != 0;
	for (int slot = 0; slot < skv_slot_count(block); slot++)
		counts->keys += (marks[slot] & SKV_MARK_KEYED) != 0;
}

int
skv_file_describe(SkvFile *file, SkvCascadeLevel levels[SKV_CASCADE_LEVELS])
{
	Walk walk = {.file = file, .mark = SKV_MARK_KEYED, .visit = count_node, .levels = levels};
	int count = 0;

	memset(levels, 0, SKV_CASCADE_LEVELS * sizeof(*levels));
	if (!skv_file_exists(file))
		return 0;
	walk_below(&walk, SKV_META_BLOCK);
	while (count < SKV_SUBTREES && levels[count].nodes > 0)
		count++;
	count_node(&walk, SKV_META_BLOCK, ++count);
	return count;
}
