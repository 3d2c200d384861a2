/*
 * change.c
 *		Changing pages together with their slots, and carrying marks up the cascade.
 *
 * This is where E1 is kept: the only way to take bytes off a page is to rewrite
 * or free it, and both retire its key in the same WAL record.  That record also
 * brings the summary marks of every ancestor up to date, so the metapage alone
 * tells whether anything below awaits a purge, a merge or a rekey.
 */
#include "postgres.h"

#include "cascade/change.h"
#include "cascade/keys.h"
#include "cascade/path.h"
#include "crypto/random.h"

#define OWN_MARKS (SKV_MARK_UNPURGED | SKV_MARK_UNMERGED)

void
skv_change_begin(SkvChange *change, SkvFile *file)
{
	change->file = file;
	change->nblocks = 0;
	change->nedits = 0;
	skv_record_begin(&change->record, file->rel);
}

uint8
skv_summarize_marks(const uint8 *marks)
{
	uint8 all = 0;

	for (int i = 0; i < SKV_KEY_PAGE_SLOTS; i++)
		all |= marks[i];
	return (all & SKV_SUMMARY_MARKS) | ((all & SKV_MARK_RETIRED) ? SKV_MARK_STALE : 0);
}

static void
edit_slot(SkvChange *change, BlockNumber child, const SkvKey *key, uint8 set, uint8 clear)
{
	SkvPlace place = skv_place_of(child);

	if (change->nedits == SKV_SLOT_EDITS)
		elog(ERROR, "too many securekv slots in one change");
	change->edits[change->nedits++] =
		(SkvSlotEdit){child, place.parent, place.slot, key, set, clear};
}

static void
write_page(SkvChange *change, SkvPage page, SkvPageKind kind, SkvBytes contents,
		   const SkvPageMarks *marks)
{
	SkvRecordBlock *block = skv_record_add(&change->record, page.buffer, true);
	SkvPageHeader header;

	skv_retire_derived_key(change->file, page);
	skv_page_format(&header, change->file, page.block, kind, contents.len);
	if (marks != NULL)
		header.marks = *marks;
	if (kind != SKV_PAGE_FREE)
		skv_random(&header.key_id, sizeof(header.key_id));
	skv_record_patch(block, 0, &header, sizeof(header));
	if (contents.len > 0)
		skv_record_patch(block, sizeof(header), contents.data, contents.len);
}

void
skv_change_rewrite(SkvChange *change, SkvPage page, const SkvKey *key, SkvBytes contents,
				   const SkvPageMarks *marks)
{
	write_page(change, page, SKV_PAGE_DATA, contents, marks);
	edit_slot(change, page.block, key, SKV_MARK_KEYED | (marks->marks & OWN_MARKS),
			  SKV_MARK_KEYED | SKV_SUMMARY_MARKS);
}

void
skv_change_rewrite_keys(SkvChange *change, SkvPage page, const SkvKey *key, const SkvKeyPage *image)
{
	write_page(change, page, SKV_PAGE_KEYS, skv_bytes(image->marks, SKV_PAGE_CAPACITY), NULL);
	edit_slot(change, page.block, key, SKV_MARK_KEYED | skv_summarize_marks(image->marks),
			  SKV_MARK_KEYED | SKV_SUMMARY_MARKS);
}

void
skv_change_append(SkvChange *change, SkvPage page, SkvBytes bytes, const SkvPageMarks *marks)
{
	SkvRecordBlock *block = skv_record_add(&change->record, page.buffer, false);

	if (bytes.len > 0)
	{
		size_t start = ((const PageHeaderData *) page.header)->pd_lower;
		uint16 end = (uint16) (start + bytes.len);
		uint16 check = (uint16) ~end;

		skv_record_patch(block, offsetof(PageHeaderData, pd_lower), &end, sizeof(end));
		skv_record_patch(block, offsetof(SkvPageHeader, end_check), &check, sizeof(check));
		skv_record_patch(block, start, bytes.data, bytes.len);
	}
	if (memcmp(marks, &page.header->marks, sizeof(*marks)) != 0)
		skv_record_patch(block, offsetof(SkvPageHeader, marks), marks, sizeof(*marks));
	if (marks->marks != page.header->marks.marks)
		edit_slot(change, page.block, NULL, marks->marks & OWN_MARKS, OWN_MARKS);
}

void
skv_change_free(SkvChange *change, SkvPage page)
{
	write_page(change, page, SKV_PAGE_FREE, skv_bytes("", 0), NULL);
	edit_slot(change, page.block, NULL, SKV_MARK_FREE, SKV_MARK_KEYED | SKV_SUMMARY_MARKS);
}

void
skv_change_hold(SkvChange *change, SkvPage page)
{
	skv_record_add(&change->record, page.buffer, false);
}

void
skv_change_disown(SkvChange *change, BlockNumber block)
{
	edit_slot(change, block, NULL, 0, SKV_MARK_KEYED | SKV_SUMMARY_MARKS);
}

static void
apply_edit(SkvChange *change, const SkvSlotEdit *edit, SkvPage parent, SkvRecordBlock *block,
		   uint8 *marks)
{
	uint8 *mark = &marks[edit->slot];
	bool retires = (*mark & edit->clear & SKV_MARK_KEYED) != 0;
	uint8 slot[SKV_WRAPPED_KEY_SIZE] = {0};

	*mark = (*mark & ~edit->clear) | edit->set | (retires ? SKV_MARK_RETIRED : 0);
	skv_record_patch(block, offsetof(SkvKeyPage, marks) + edit->slot, mark, 1);

	if (edit->key != NULL)
		skv_wrap_slot(change->file, skv_key_page_key(change->file, parent), edit->child, edit->key,
					  slot);
	if (edit->key != NULL || retires)
		skv_record_patch(block, offsetof(SkvKeyPage, slots) + edit->slot * sizeof(slot), slot,
						 sizeof(slot));
}

static void
resize_file(SkvChange *change, SkvPage page, SkvRecordBlock *block)
{
	SkvMeta meta = *skv_meta_verified(change->file, page);

	meta.nblocks = change->nblocks;
	skv_meta_sign(skv_key_page_key(change->file, page), &meta);
	skv_record_patch(block, offsetof(SkvMetaPage, meta.nblocks), &meta.nblocks,
					 sizeof(meta.nblocks));
	skv_record_patch(block, offsetof(SkvMetaPage, meta.check), meta.check, sizeof(meta.check));
	change->nblocks = 0;
}

/* Locks the highest key page that has edits left, takes them, and passes on what its parent must
 * know. */
static SkvPage
edit_next_key_page(SkvChange *change)
{
	BlockNumber highest = SKV_META_BLOCK;
	uint8 marks[SKV_MARKS_SIZE];
	uint8 summary;
	SkvRecordBlock *block;
	SkvPage page;
	int left = 0;

	for (int i = 0; i < change->nedits; i++)
		highest = Max(highest, change->edits[i].parent);
	page = skv_key_page_lock(change->file, highest, true);
	block = skv_record_add(&change->record, page.buffer, false);
	memcpy(marks, ((const SkvKeyPage *) page.header)->marks, sizeof(marks));
	summary = skv_summarize_marks(marks);

	for (int i = 0; i < change->nedits; i++)
	{
		if (change->edits[i].parent == highest)
			apply_edit(change, &change->edits[i], page, block, marks);
		else
			change->edits[left++] = change->edits[i];
	}
	change->nedits = left;

	if (highest != SKV_META_BLOCK)
	{
		if (skv_summarize_marks(marks) != summary)
			edit_slot(change, highest, NULL, skv_summarize_marks(marks), SKV_SUMMARY_MARKS);
	}
	else if (change->nblocks != 0)
		resize_file(change, page, block);
	return page;
}

void
skv_change_commit(SkvChange *change)
{
	SkvPage key_pages[SKV_RECORD_BLOCKS + 1];
	int nkey_pages = 0;

	while (change->nedits > 0 || change->nblocks != 0)
		key_pages[nkey_pages++] = edit_next_key_page(change);
	skv_record_commit(&change->record);

	while (nkey_pages > 0)
		skv_page_unlock(key_pages[--nkey_pages]);
	skv_fresh_keys_wipe();
}

void
skv_set_marks(SkvFile *file, SkvPage page, const SkvPageMarks *marks)
{
	SkvChange change;

	skv_change_begin(&change, file);
	skv_change_append(&change, page, skv_bytes("", 0), marks);
	skv_change_commit(&change);
}
