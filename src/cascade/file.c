/*
 * file.c
 *		Opening and creating sealed files.
 *
 * A file gets its metapage at its first write.  Until then it is empty, or
 * holds pages of zeros after a crash; so is an init fork, which therefore holds
 * no key, and which an unlogged table becomes again after a crash.
 */
#include "postgres.h"

#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"
#include "utils/rel.h"

#include "base/preload.h"
#include "cascade/keys.h"
#include "cascade/lineage.h"
#include "cascade/meta.h"
#include "cascade/space.h"
#include "cascade/wal.h"
#include "compat.h"
#include "crypto/random.h"

#define KNOWN_FILES 64

/* What a metapage said of a file that is not borrowed.  Only a truncation changes that. */
typedef struct KnownFile
{
	SkvFileLocator locator;
	int backend; /* of a temporary table */
	uint8 id[SKV_FILE_ID_SIZE];
} KnownFile;

static KnownFile known_files[KNOWN_FILES];

void
skv_files_init(void)
{
	skv_wal_init();
	skv_keys_init();
}

void
skv_file_init(SkvFile *file, Relation rel)
{
	skv_require_preload();
	memset(file, 0, sizeof(*file));
	file->rel = rel;
}

static bool
is_temporary(const SkvFile *file)
{
	return file->rel->rd_rel->relpersistence == RELPERSISTENCE_TEMP;
}

/*
 * A cloned database's files have an original.  So has a file that this
 * transaction moved to another tablespace, should the transaction fail.
 */
static bool
is_borrowed(Relation rel, const SkvMeta *meta)
{
	return meta->database != skv_locator_database(skv_relation_locator(rel)) ||
		   (meta->filenode != skv_locator_number(skv_relation_locator(rel)) &&
			skv_first_new_file_subid(rel) != InvalidSubTransactionId);
}

static KnownFile *
known_file_place(Relation rel)
{
	return &known_files[skv_locator_number(skv_relation_locator(rel)) % KNOWN_FILES];
}

/*
 * The target block says that the metapage has been read since the relation's
 * storage was opened or truncated.  Each reading replaces what was known.
 */
static void
note_metapage(SkvFile *file)
{
	KnownFile *known = known_file_place(file->rel);

	memset(known, 0, sizeof(*known));
	RelationSetTargetBlock(file->rel, SKV_META_BLOCK);
	if (file->borrowed)
		return;
	known->locator = skv_relation_locator(file->rel);
	known->backend = file->rel->rd_backend;
	memcpy(known->id, file->id, SKV_FILE_ID_SIZE);
}

static bool
recall_metapage(SkvFile *file)
{
	const KnownFile *known = known_file_place(file->rel);

	if (!skv_same_locator(known->locator, skv_relation_locator(file->rel)) ||
		known->backend != file->rel->rd_backend)
		return false;
	memcpy(file->id, known->id, SKV_FILE_ID_SIZE);
	file->exists = true;
	return true;
}

static void
read_metapage(SkvFile *file)
{
	Buffer buffer = ReadBuffer(file->rel, SKV_META_BLOCK);
	SkvPage page;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	page = skv_page_of_buffer(buffer);
	if (!PageIsNew(BufferGetPage(buffer)) || page.header->magic != 0 ||
		RelationGetNumberOfBlocks(file->rel) > 1 + SKV_MAX_FIRST_PAGES)
	{
		memcpy(file->id, page.header->file_id, SKV_FILE_ID_SIZE);
		skv_page_check(file, page);
		file->borrowed = !is_temporary(file) &&
						 is_borrowed(file->rel, &((const SkvMetaPage *) page.header)->meta);
		file->exists = true;
		note_metapage(file);
	}
	skv_page_unlock(page);
}

bool
skv_file_exists(SkvFile *file)
{
	bool seen = RelationGetTargetBlock(file->rel) != InvalidBlockNumber;

	if (file->exists || (seen && recall_metapage(file)))
		return true;
	if (seen || RelationGetNumberOfBlocks(file->rel) > 0)
		read_metapage(file);
	return file->exists;
}

bool
skv_file_ready(SkvFile *file)
{
	if (!skv_file_exists(file))
		return false;
	if (!is_temporary(file))
		skv_keyring_load();
	return true;
}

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
	if (!is_temporary(file))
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

/* These are tuple locks on the metapage, which has no tuples. */
void
skv_file_lock(SkvFile *file, SkvFileLock lock)
{
	ItemPointerData tid;

	ItemPointerSet(&tid, SKV_META_BLOCK, lock);
	LockTuple(file->rel, &tid, ExclusiveLock);
}

void
skv_file_unlock(SkvFile *file, SkvFileLock lock)
{
	ItemPointerData tid;

	ItemPointerSet(&tid, SKV_META_BLOCK, lock);
	UnlockTuple(file->rel, &tid, ExclusiveLock);
}
