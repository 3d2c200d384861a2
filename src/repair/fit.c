/*
 * fit.c
 *		Authenticating copies of sealed pages.
 *
 * It reads no buffer and no cache of keys, either of which could answer for another copy.
 */
#include "postgres.h"

#include "audit/check_cascade.h"
#include "base/try.h"
#include "cascade/keys.h"
#include "cascade/path.h"
#include "crypto/secret.h"
#include "repair/fit.h"
#include "tree/seal.h"

#define NOT_OURS "It is not this block of this file, or its length is wrong."

static SkvPage
as_page(const SkvPageCopy *copy, BlockNumber block)
{
	return (SkvPage){InvalidBuffer, block, (const SkvPageHeader *) copy->page.data};
}

static SkvKey *
new_key(void)
{
	return skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
}

const SkvPageHeader *
skv_sound_header(const SkvFile *file, BlockNumber block, const SkvPageCopy *copy)
{
	SkvPage page = as_page(copy, block);

	return skv_page_fault(file, page) == NULL ? page.header : NULL;
}

static void
note_fault(void *arg, SkvSite site, const char *fault)
{
	*(const char **) arg = "Its unused space or an unused slot is not blank.";
}

static const char *
fault_of_blanks(const SkvOpenKeys *keys, SkvPage page)
{
	SkvFaults *faults = palloc0(sizeof(SkvFaults));
	const char *fault = NULL;

	*faults = (SkvFaults){.report = note_fault, .arg = &fault};
	skv_check_blanks(faults, &keys->file, page, keys->nblocks);
	return fault;
}

static const char *
fault_of_slots(const SkvOpenKeys *keys, BlockNumber block)
{
	SkvKey *key = new_key();
	int level;

	for (int slot = 0; slot < skv_slot_count(block); slot++)
	{
		BlockNumber child = (BlockNumber) skv_child_of(block, slot, &level);

		if ((keys->page->marks[slot] & SKV_MARK_KEYED) != 0 &&
			!skv_open_slot(&keys->file, keys->key, child, keys->page->slots[slot], key))
			return "A key that it holds is not authentic.";
	}
	return NULL;
}

static bool
all_items_open(const SkvFile *file, SkvPage page, SkvKey *key)
{
	SkvBytes contents = skv_page_contents(page);
	uint8 *plain = skv_secret_alloc(CurrentMemoryContext, SKV_PAGE_CAPACITY);
	SkvSealer sealer = {.seal_key = key};
	size_t at = sizeof(SkvNodeHeader);
	SkvNodeHeader node;
	int number = 0;

	memcpy(&node, contents.data, sizeof(node));
	skv_derive_seal_key(key, key);
	skv_sealer_bind(&sealer, file, page.block, node);
	for (; at + SKV_ITEM_OVERHEAD <= contents.len; number++)
	{
		const uint8 *item = contents.data + at;
		SkvItemHeader header;

		memcpy(&header, item, sizeof(header));
		at += SKV_ITEM_OVERHEAD + header.len;
		if (at > contents.len || !skv_open_item(&sealer, number, item, plain))
			return false;
	}
	return at == contents.len && number > node.npacks;
}

static void
open_root(void *arg)
{
	SkvOpenKeys *opened = arg;

	skv_open_metapage(&opened->file, &((const SkvMetaPage *) opened->page)->meta,
					  unconstify(SkvKey *, opened->key));
}

const char *
skv_fit_metapage(Relation rel, const SkvPageCopy *copy, SkvOpenKeys *opened)
{
	const SkvMetaPage *image = (const SkvMetaPage *) copy->page.data;
	const char *fault;

	*opened = (SkvOpenKeys){(const SkvKeyPage *) image, new_key(), .nblocks = image->meta.nblocks};
	skv_file_init(&opened->file, rel);
	memcpy(opened->file.id, image->header.file_id, SKV_FILE_ID_SIZE);
	if (copy->fault != NULL)
		return copy->fault;
	if (skv_sound_header(&opened->file, SKV_META_BLOCK, copy) == NULL ||
		image->header.kind != SKV_PAGE_META)
		return NOT_OURS;

	/* A damaged generation is one for which the keyring has no key, which is an error too. */
	if (skv_try(open_root, opened) != NULL)
		fault = "Its root key or its facts are not authentic.";
	else
		fault = fault_of_slots(opened, SKV_META_BLOCK);
	skv_fresh_keys_wipe();
	return fault != NULL ? fault : fault_of_blanks(opened, as_page(copy, SKV_META_BLOCK));
}

static const char *
fault_of_seals(const SkvOpenKeys *parent, SkvPage page, SkvOpenKeys *opened)
{
	SkvKey *key = new_key();

	if (!skv_open_slot(&parent->file, parent->key, page.block,
					   parent->page->slots[skv_place_of(page.block).slot], key))
		return "Its slot is not authentic.";
	if (page.header->kind == SKV_PAGE_DATA)
		return all_items_open(&parent->file, page, key) ? NULL : "A seal in it is not authentic.";
	*opened = (SkvOpenKeys){(const SkvKeyPage *) page.header, key, parent->file, parent->nblocks};
	return fault_of_slots(opened, page.block);
}

const char *
skv_fit_child(const SkvOpenKeys *parent, BlockNumber block, const SkvPageCopy *copy,
			  SkvOpenKeys *opened)
{
	SkvPlace place = skv_place_of(block);
	SkvPage page = as_page(copy, block);
	uint8 kind = page.header->kind;
	const char *fault = copy->fault;

	if (fault != NULL)
		return fault;
	if (copy->digest == SKV_BLANK_DIGEST)
		return copy->in_buffers ? "It is all zeros." : "The file ends before it.";
	if (skv_sound_header(&parent->file, block, copy) == NULL)
		return NOT_OURS;
	if (place.level > 0 ? kind != SKV_PAGE_KEYS : kind != SKV_PAGE_DATA && kind != SKV_PAGE_FREE)
		return "It is the wrong kind of page.";
	if ((parent->page->marks[place.slot] & ~SKV_MARK_RETIRED) != skv_expected_marks(page))
		return "Its marks are not those of its slot.";
	if (kind != SKV_PAGE_FREE)
		fault = fault_of_seals(parent, page, opened);
	return fault != NULL ? fault : fault_of_blanks(parent, page);
}
