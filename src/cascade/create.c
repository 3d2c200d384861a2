/*
 * create.c
 *		Writing a sealed file's first pages, in one record.
 */
#include "postgres.h"

#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "cascade/keys.h"
#include "cascade/lineage.h"
#include "cascade/meta.h"
#include "cascade/space.h"
#include "cascade/wal.h"
#include "crypto/random.h"

static void
add_first_page(SkvFile *file, SkvRecord *record, SkvPage page, const SkvKey *key, SkvPageFill fill)
{
	SkvRecordBlock *block = skv_record_add(record, page.buffer, true);
	uint8 contents[SKV_PAGE_CAPACITY];
	size_t len = fill(file, page.block, key, contents);
	SkvPageHeader header;

	skv_page_format(&header, file, page.block, SKV_PAGE_DATA, len);
	skv_random(&header.key_id, sizeof(header.key_id));
	skv_record_patch(block, 0, &header, sizeof(header));
	skv_record_patch(block, sizeof(header), contents, len);
}

/* Writes the whole new file in one record, given the metapage's facts but for its root. */
static void
write_first_pages(SkvFile *file, SkvMetaPage *image, SkvPageFill fill)
{
	const SkvKey *root = skv_fresh_key();
	BlockNumber nblocks = image->meta.nblocks;
	SkvPage pages[1 + SKV_MAX_FIRST_PAGES] = {{0}};
	SkvRecordBlock *block;
	SkvRecord record;

	skv_random(file->id, SKV_FILE_ID_SIZE);
	skv_page_format(&image->header, file, SKV_META_BLOCK, SKV_PAGE_META,
					sizeof(*image) - sizeof(image->header));
	skv_random(&image->header.key_id, sizeof(image->header.key_id));
	skv_wrap_root(file, root, &image->meta);
	skv_meta_sign(root, &image->meta);

	for (BlockNumber i = 0; i < nblocks; i++)
		pages[i] = skv_page_lock_new(file, i);
	skv_record_begin(&record, file->rel);
	for (BlockNumber i = 1; i < nblocks; i++)
	{
		const SkvKey *key = skv_fresh_key();

		add_first_page(file, &record, pages[i], key, fill);
		image->marks[i - 1] = SKV_MARK_KEYED;
		skv_wrap_slot(file, root, i, key, image->slots[i - 1]);
	}
	block = skv_record_add(&record, pages[SKV_META_BLOCK].buffer, true);
	skv_record_patch(block, 0, image, offsetof(SkvMetaPage, slots[SKV_MAX_FIRST_PAGES]));
	skv_record_patch(block, offsetof(SkvMetaPage, meta), &image->meta, sizeof(image->meta));
	skv_record_commit(&record);

	for (BlockNumber i = 0; i < nblocks; i++)
		skv_page_unlock(pages[i]);
	skv_fresh_keys_wipe();
}

/* A metapage of zeros before pages that are not is damage, and must not be written over. */
static void
check_blank(SkvFile *file)
{
	BlockNumber nblocks = RelationGetNumberOfBlocks(file->rel);

	for (BlockNumber block = 1; block < nblocks; block++)
	{
		Buffer buffer = ReadBuffer(file->rel, block);

		if (!PageIsNew(BufferGetPage(buffer)))
			skv_page_corrupt(file, SKV_META_BLOCK, "The metapage is blank.");
		ReleaseBuffer(buffer);
	}
}

void
skv_file_create(SkvFile *file, SkvBytes owner, int npages, SkvPageFill fill)
{
	SkvMetaPage *image;

	Assert(npages <= SKV_MAX_FIRST_PAGES && owner.len <= SKV_OWNER_AREA_SIZE);
	if (skv_file_exists(file))
		return;

	image = palloc0(sizeof(*image));
	if (!RelationUsesLocalBuffers(file->rel))
	{
		skv_keyring_load();
		image->meta.generation = skv_keyring_hold_generation();
	}
	image->meta.nblocks = 1 + npages;
	image->meta.next_number = 1;
	image->meta.lineage = skv_lineage();
	skv_meta_set_home(file, &image->meta);
	if (owner.len > 0)
		memcpy(image->meta.owner, owner.data, owner.len);

	/* Not the extension lock, under which the keyring could not be read. */
	skv_file_lock(file, SKV_LOCK_OWNERSHIP);
	if (!skv_file_exists(file))
	{
		check_blank(file);
		write_first_pages(file, image, fill);
		skv_file_exists(file);
	}
	skv_file_unlock(file, SKV_LOCK_OWNERSHIP);
	pfree(image);
}
