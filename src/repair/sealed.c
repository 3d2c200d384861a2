/*
 * sealed.c
 *		Going down the cascade, and choosing between two copies of each page.
 *
 * A page's slot holds its present key, and any change but an append gives it a new one.  So a copy
 * that fits its slot is the present page, but for single packs at its end.  A page of keys keeps
 * its own key as its slots change; there the pages below tell which copy is the present one.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "base/scratch.h"
#include "cascade/page.h"
#include "cascade/path.h"
#include "crypto/random.h"
#include "keyring/upkeep.h"
#include "repair/fit.h"
#include "repair/sealed.h"

typedef struct Version
{
	SkvPageCopy *copy; /* NULL if it was not asked for */
	const char *fault;
	SkvOpenKeys keys;
} Version;

typedef struct Pair
{
	SkvRepair *repair;
	Relation rel;
	BlockNumber block;
	const SkvOpenKeys *parent; /* NULL for the metapage */
	bool anchored;			   /* every page of keys above is our own */
	Version ours;
	Version theirs;
} Pair;

/* Of the slots in which two pages of keys differ, how many suit which. */
typedef struct Votes
{
	int for_ours;
	int for_theirs;
	int against_theirs;
} Votes;

static void examine(Pair *pair);

static const SkvPageHeader *
header_of(const Version *version)
{
	return (const SkvPageHeader *) version->copy->page.data;
}

static size_t
end_of(const Version *version)
{
	return ((const PageHeaderData *) header_of(version))->pd_lower;
}

static Version
appraise(const Pair *pair, SkvPageCopy *copy)
{
	Version version = {.copy = copy};

	version.fault = pair->parent == NULL
						? skv_fit_metapage(pair->rel, copy, &version.keys)
						: skv_fit_child(pair->parent, pair->block, copy, &version.keys);
	return version;
}

static bool
fits(const SkvOpenKeys *parent, BlockNumber block, const SkvPageCopy *copy)
{
	SkvOpenKeys ignored;

	return block < parent->nblocks && skv_fit_child(parent, block, copy, &ignored) == NULL;
}

static void
vote(const Pair *pair, BlockNumber block, Votes *votes)
{
	const SkvOpenKeys *theirs = &pair->theirs.keys;
	SkvPageCopy *child = skv_copy_page(pair->rel, block);
	bool suits_ours = pair->ours.fault == NULL && fits(&pair->ours.keys, block, child);
	bool suits_theirs = fits(theirs, block, child);

	votes->for_ours += suits_ours && !suits_theirs;
	votes->for_theirs += suits_theirs && !suits_ours;

	/* A child that is lost on both servers says nothing. */
	if (!suits_theirs && block < theirs->nblocks && child->fault == NULL &&
		skv_sound_header(&theirs->file, block, child) != NULL &&
		!fits(theirs, block, skv_source_page(pair->repair->source, pair->rel, block)))
		votes->against_theirs++;
}

static Votes
ask_children(const Pair *pair)
{
	const SkvKeyPage *ours = (const SkvKeyPage *) header_of(&pair->ours);
	const SkvKeyPage *theirs = pair->theirs.keys.page;
	Votes votes = {0};
	int level;

	for (int slot = 0; slot < skv_slot_count(pair->block); slot++)
	{
		uint64 child = skv_child_of(pair->block, slot, &level);
		MemoryContext caller;

		if (child > MaxBlockNumber ||
			(ours->marks[slot] == theirs->marks[slot] &&
			 memcmp(ours->slots[slot], theirs->slots[slot], SKV_WRAPPED_KEY_SIZE) == 0))
			continue;
		caller = skv_enter_scratch();
		vote(pair, (BlockNumber) child, &votes);
		skv_leave_scratch(caller);
	}
	return votes;
}

static const SkvMeta *
facts_of(const Version *version)
{
	return &((const SkvMetaPage *) header_of(version))->meta;
}

/* Whether authentic facts of one file show that the first metapage came after the second. */
static bool
has_later_facts(const Version *a, const Version *b)
{
	return memcmp(a->keys.file.id, b->keys.file.id, SKV_FILE_ID_SIZE) == 0 &&
		   (facts_of(a)->next_number > facts_of(b)->next_number ||
			facts_of(a)->pass > facts_of(b)->pass ||
			facts_of(a)->generation.number > facts_of(b)->generation.number);
}

/* A store may pass a complete generation at any time, and the root would be lost with it. */
static bool
is_of_past_generation(const Version *metapage)
{
	SkvGeneration generation = facts_of(metapage)->generation;
	SkvGeneration current = skv_keyring_current_generation();
	SkvKeyringStatus status;

	return memcmp(generation.keyring_id, current.keyring_id, SKV_KEYRING_ID_SIZE) == 0 &&
		   skv_keyring_status(&status) && generation.number < status.complete_generation;
}

/* These compare authentic copies, and give a fault to the one that is stale, if any. */
static void
compare_keys(Pair *pair)
{
	Votes votes = ask_children(pair);
	bool is_meta = pair->block == SKV_META_BLOCK;
	bool both = pair->ours.fault == NULL;

	if (votes.for_ours > 0 || votes.against_theirs > 0 ||
		(is_meta && is_of_past_generation(&pair->theirs)) ||
		(is_meta && both && has_later_facts(&pair->ours, &pair->theirs)))
		pair->theirs.fault = SKV_OLDER_THERE;
	else if (both &&
			 (votes.for_theirs > 0 || (is_meta && has_later_facts(&pair->theirs, &pair->ours))))
		pair->ours.fault = "It is out of date, or not of the file that the pages below it are of.";
}

static void
compare_data(Pair *pair)
{
	const SkvPageHeader *ours = skv_sound_header(&pair->parent->file, pair->block, pair->ours.copy);

	if (ours == NULL || ours->key_id != header_of(&pair->theirs)->key_id)
		return;
	if (end_of(&pair->theirs) < end_of(&pair->ours))
		pair->theirs.fault = SKV_OLDER_THERE;
	else if (end_of(&pair->theirs) > end_of(&pair->ours) && pair->ours.fault == NULL)
		pair->ours.fault = "It lacks the packs that were last added to it.";
}

static bool
holds_keys(const Pair *pair)
{
	return pair->block == SKV_META_BLOCK || skv_place_of(pair->block).level > 0;
}

static void
fetch_theirs(Pair *pair)
{
	SkvSource *source = pair->repair->source;
	uint64 digest;

	if (pair->repair->unfit != NULL)
		return;
	(void) skv_source_digest(source, pair->rel, pair->block, &digest);
	if (digest == pair->ours.copy->digest && digest != SKV_DAMAGED_DIGEST)
		return;
	pair->theirs = appraise(pair, skv_source_page(source, pair->rel, pair->block));
	if (pair->theirs.fault != NULL)
		pair->theirs.fault = SKV_DAMAGED_THERE;
	else if (holds_keys(pair))
		compare_keys(pair);
	else
		compare_data(pair);
}

/* Whether our own slot and what is left of our page show that the copy lacks no single pack. */
static bool
is_proven(const Pair *pair)
{
	const size_t start = offsetof(PageHeaderData, pd_lower);

	if (holds_keys(pair) || !pair->anchored)
		return false;
	return header_of(&pair->theirs)->kind == SKV_PAGE_FREE ||
		   memcmp(pair->ours.copy->page.data + start, pair->theirs.copy->page.data + start,
				  sizeof(SkvPageHeader) - start) == 0;
}

/* Whether the source's copy is to stand in. */
static bool
note_loss(Pair *pair)
{
	SkvLoss *loss = skv_note_loss(pair->repair, skv_site(pair->rel, pair->block), pair->ours.fault,
								  pair->ours.copy);
	SkvPageHeader *header;

	if (pair->theirs.fault != NULL)
		loss->refusal = pair->theirs.fault;
	if (pair->theirs.copy == NULL || pair->theirs.fault != NULL)
		return false;
	loss->refusal = SKV_NO_ROOM;
	loss->copy = skv_keep_copy(pair->repair, pair->theirs.copy);
	if (loss->copy == NULL)
		return false;
	loss->proven = is_proven(pair);
	loss->marks_differ =
		holds_keys(pair) && memcmp(((const SkvKeyPage *) header_of(&pair->ours))->marks,
								   pair->theirs.keys.page->marks, SKV_MARKS_SIZE) != 0;

	/* Sessions have cached the damaged page under its key id. */
	header = (SkvPageHeader *) loss->copy->page.data;
	if (header->kind != SKV_PAGE_FREE)
		skv_random(&header->key_id, sizeof(header->key_id));
	return true;
}

static void
examine_children(const Pair *pair, const SkvOpenKeys *keys)
{
	int level;

	for (int slot = 0; slot < skv_slot_count(pair->block); slot++)
	{
		uint64 child = skv_child_of(pair->block, slot, &level);

		if (child < keys->nblocks)
			examine(&(Pair){pair->repair, pair->rel, (BlockNumber) child, keys,
							.anchored = pair->anchored && keys == &pair->ours.keys});
	}
}

/* A file has no metapage until its first write; see cascade/file.c. */
static bool
is_unwritten(const Pair *pair)
{
	return pair->block == SKV_META_BLOCK && pair->ours.copy->digest == SKV_BLANK_DIGEST &&
		   pair->theirs.copy == NULL &&
		   RelationGetNumberOfBlocks(pair->rel) <= 1 + SKV_MAX_FIRST_PAGES &&
		   skv_copy_page(pair->rel, 1)->digest == SKV_BLANK_DIGEST;
}

static void
examine(Pair *pair)
{
	MemoryContext caller = skv_enter_scratch();
	const Version *chosen = &pair->ours;

	CHECK_FOR_INTERRUPTS();
	pair->ours = appraise(pair, skv_copy_page(pair->rel, pair->block));
	fetch_theirs(pair);
	if (pair->ours.fault == NULL)
		pair->repair->damaged_there += pair->theirs.fault != NULL;
	else
		chosen = !is_unwritten(pair) && note_loss(pair) ? &pair->theirs : NULL;

	if (chosen != NULL && holds_keys(pair))
		examine_children(pair, &chosen->keys);
	skv_leave_scratch(caller);
}

void
skv_examine_sealed(SkvRepair *repair, Relation rel)
{
	examine(&(Pair){repair, rel, SKV_META_BLOCK, .anchored = true});
}
