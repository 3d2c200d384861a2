/*
 * file.c
 *		Opening sealed files.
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
#include "cascade/page.h"
#include "cascade/wal.h"
#include "compat.h"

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
	SkvPage page = skv_page_lock_unchecked(file->rel, SKV_META_BLOCK, false);

	if (!PageIsNew((Page) page.header) || page.header->magic != 0 ||
		RelationGetNumberOfBlocks(file->rel) > 1 + SKV_MAX_FIRST_PAGES)
	{
		memcpy(file->id, page.header->file_id, SKV_FILE_ID_SIZE);
		skv_page_check(file, page);
		file->borrowed = !RelationUsesLocalBuffers(file->rel) &&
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
	if (!RelationUsesLocalBuffers(file->rel))
		skv_keyring_load();
	return true;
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
