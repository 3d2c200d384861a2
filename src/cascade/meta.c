/*
 * meta.c
 *		Reading and changing the facts on a metapage.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "utils/rel.h"

#include "cascade/keys.h"
#include "cascade/meta.h"
#include "cascade/wal.h"
#include "compat.h"

static SkvPage
lock_and_copy(SkvFile *file, SkvMeta *meta, bool exclusive)
{
	SkvPage page = skv_key_page_lock(file, SKV_META_BLOCK, exclusive);

	*meta = *skv_meta_verified(file, page);
	return page;
}

void
skv_meta_read(SkvFile *file, SkvMeta *meta)
{
	skv_page_unlock(lock_and_copy(file, meta, false));
}

SkvPage
skv_meta_begin_update(SkvFile *file, SkvMeta *meta)
{
	return lock_and_copy(file, meta, true);
}

void
skv_meta_finish_update(SkvFile *file, SkvPage page, SkvMeta *meta)
{
	const SkvMeta *stored = &((const SkvMetaPage *) page.header)->meta;
	SkvRecord record;
	SkvRecordBlock *block;

	skv_meta_sign(skv_key_page_key(file, page), meta);
	skv_record_begin(&record, file->rel);
	block = skv_record_add(&record, page.buffer, false);
	skv_record_patch(block, offsetof(SkvMetaPage, meta), meta, offsetof(SkvMeta, owner));
	if (memcmp(meta->owner, stored->owner, sizeof(meta->owner)) != 0)
		skv_record_patch(block, offsetof(SkvMetaPage, meta.owner), meta->owner,
						 sizeof(meta->owner));
	skv_record_patch(block, offsetof(SkvMetaPage, meta.check), meta->check, sizeof(meta->check));
	skv_record_commit(&record);
	skv_page_unlock(page);
}

void
skv_meta_set_home(const SkvFile *file, SkvMeta *meta)
{
	meta->timeline = GetWALInsertionTimeLine();
	meta->database = skv_locator_database(skv_relation_locator(file->rel));
	meta->filenode = skv_locator_number(skv_relation_locator(file->rel));
}

void
skv_file_read_owner(SkvFile *file, void *out, size_t len)
{
	SkvMeta meta;

	Assert(len <= SKV_OWNER_AREA_SIZE);
	if (!skv_file_ready(file))
	{
		memset(out, 0, len);
		return;
	}
	skv_meta_read(file, &meta);
	memcpy(out, meta.owner, len);
}

void
skv_file_write_owner(SkvFile *file, size_t offset, SkvBytes bytes)
{
	SkvMeta meta;
	SkvPage page;

	Assert(offset + bytes.len <= SKV_OWNER_AREA_SIZE);
	skv_file_ready(file);
	page = skv_meta_begin_update(file, &meta);
	memcpy(meta.owner + offset, bytes.data, bytes.len);
	skv_meta_finish_update(file, page, &meta);
}

uint32
skv_file_next_pass(SkvFile *file)
{
	SkvMeta meta;
	SkvPage page = skv_meta_begin_update(file, &meta);

	meta.pass++;
	skv_meta_finish_update(file, page, &meta);
	return meta.pass;
}

uint32
skv_file_pass(SkvFile *file)
{
	SkvPage page = skv_key_page_lock(file, SKV_META_BLOCK, false);
	uint32 pass = ((const SkvMetaPage *) page.header)->meta.pass;

	skv_page_unlock(page);
	return pass;
}
