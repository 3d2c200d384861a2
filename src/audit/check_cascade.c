/*
 * check_cascade.c
 *		Checking the pages of a sealed file against the slots that hold their keys.
 *
 * A page and its slot change in one record, under the locks of both, on a
 * standby too.  So while the page and then its parent are locked they must
 * agree exactly, whatever goes on beside us.
 */
#include "postgres.h"

#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "audit/check_cascade.h"
#include "cascade/change.h"
#include "cascade/keys.h"
#include "cascade/meta.h"
#include "cascade/path.h"

#define OWN_MARKS (SKV_MARK_UNPURGED | SKV_MARK_UNMERGED)

typedef struct Checker
{
	SkvFaults *faults;
	SkvFile *file;
	SkvSite site;
	BlockNumber nblocks;
} Checker;

static bool
is_zeros(const uint8 *bytes, size_t len)
{
	return len == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, len - 1) == 0);
}

static void
check_unused_space(Checker *checker, SkvPage page)
{
	SkvBytes contents = skv_page_contents(page);

	if (!is_zeros(contents.data + contents.len, SKV_PAGE_CAPACITY - contents.len) ||
		(page.header->kind == SKV_PAGE_FREE && contents.len > 0))
		skv_report_fault(checker->faults, checker->site, "Its unused space is not blank.");
}

static void
check_idle_slots(Checker *checker, SkvPage page, BlockNumber nblocks)
{
	const SkvKeyPage *image = (const SkvKeyPage *) page.header;

	for (int slot = 0; slot < SKV_MARKS_SIZE; slot++)
	{
		bool exists = slot < skv_slot_count(page.block);
		uint8 marks = image->marks[slot];
		int level;

		if (marks != 0 && (!exists || (marks != SKV_MARK_RETIRED &&
									   skv_child_of(page.block, slot, &level) >= nblocks)))
			skv_report_fault(checker->faults, checker->site,
							 "Its slot %d is marked, but is for no block of the file.", slot);
		if (exists && (marks & SKV_MARK_KEYED) == 0 &&
			!is_zeros(image->slots[slot], SKV_WRAPPED_KEY_SIZE))
			skv_report_fault(checker->faults, checker->site,
							 "Its slot %d is marked as empty, but is not.", slot);
	}
}

void
skv_check_blanks(SkvFaults *faults, const SkvFile *file, SkvPage page, BlockNumber nblocks)
{
	Checker checker = {.faults = faults, .site = skv_site(file->rel, page.block)};

	check_unused_space(&checker, page);
	if (page.header->kind == SKV_PAGE_META || page.header->kind == SKV_PAGE_KEYS)
		check_idle_slots(&checker, page, nblocks);
}

uint8
skv_expected_marks(SkvPage page)
{
	if (page.header->kind == SKV_PAGE_FREE)
		return SKV_MARK_FREE;
	if (page.header->kind == SKV_PAGE_DATA)
		return SKV_MARK_KEYED | (page.header->marks.marks & OWN_MARKS);
	return SKV_MARK_KEYED | skv_summarize_marks(((const SkvKeyPage *) page.header)->marks);
}

static void
check_slot(Checker *checker, SkvPage page, SkvPlace place)
{
	uint8 expected = skv_expected_marks(page);
	SkvPage parent = skv_key_page_lock(checker->file, place.parent, false);
	uint8 marks = ((const SkvKeyPage *) parent.header)->marks[place.slot] & ~SKV_MARK_RETIRED;

	skv_page_unlock(parent);
	if (marks != expected)
		skv_report_fault(checker->faults, checker->site,
						 "Its slot in block %u has marks 0x%02X, where the page calls for 0x%02X.",
						 place.parent, marks, expected);

	/* This goes round the cache of key pages' keys, which would hide a damaged slot. */
	if (expected & SKV_MARK_KEYED)
		skv_data_page_key(checker->file, page, skv_scratch_key());
	skv_fresh_keys_wipe();
}

static void
check_page(void *arg)
{
	Checker *checker = arg;
	SkvPlace place = skv_place_of(checker->site.block);
	SkvPage page = skv_page_lock_any(checker->file, checker->site.block, false);
	uint8 kind = page.header->kind;

	if (place.level > 0 ? kind != SKV_PAGE_KEYS : kind != SKV_PAGE_DATA && kind != SKV_PAGE_FREE)
		skv_page_corrupt(checker->file, page.block, "It is the wrong kind of page.");
	check_unused_space(checker, page);
	check_slot(checker, page, place);
	if (kind == SKV_PAGE_KEYS)
	{
		SkvMeta meta;

		skv_meta_read(checker->file, &meta);
		check_idle_slots(checker, page, meta.nblocks);
	}
	skv_page_unlock(page);
}

static void
check_metapage(void *arg)
{
	Checker *checker = arg;
	BlockNumber length;
	SkvPage page;

	if (!skv_file_ready(checker->file))
		return;
	page = skv_key_page_lock(checker->file, SKV_META_BLOCK, false);
	checker->nblocks = skv_meta_verified(checker->file, page)->nblocks;
	check_unused_space(checker, page);
	check_idle_slots(checker, page, checker->nblocks);
	skv_page_unlock(page);

	length = RelationGetNumberOfBlocks(checker->file->rel);
	if (length < checker->nblocks)
		skv_report_fault(checker->faults, skv_site(checker->file->rel, length),
						 "The file has been cut short here: it had %u blocks.", checker->nblocks);
	checker->nblocks = Min(checker->nblocks, length);
}

BlockNumber
skv_check_cascade(SkvFaults *faults, SkvFile *file)
{
	Checker checker = {faults, file, skv_site(file->rel, SKV_META_BLOCK), 0};

	if (!skv_attempt(faults, &checker.site, check_metapage, &checker))
		return 0;
	while (++checker.site.block < checker.nblocks)
		(void) skv_attempt(faults, &checker.site, check_page, &checker);
	return checker.nblocks;
}
