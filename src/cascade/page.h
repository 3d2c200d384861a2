/*
 * page.h
 *		Locking and reading the pages of a sealed file.
 *
 * With change.h, keys.h and space.h this is all that the tree knows of storage.
 *
 * Lock order: data pages, parents before children; then key pages, by falling
 * block number, which is children before parents; the metapage last.
 */
#ifndef SKV_CASCADE_PAGE_H
#define SKV_CASCADE_PAGE_H

#include "storage/buf.h"

#include "cascade/format.h"
#include "compat.h"

/* A locked page. */
typedef struct SkvPage
{
	Buffer buffer;
	BlockNumber block;
	const SkvPageHeader *header;
} SkvPage;

/* Locks a page, and checks that it is this block of this file, and of this kind. */
extern SkvPage skv_page_lock(SkvFile *file, BlockNumber block, SkvPageKind kind, bool exclusive);

/* The same for a page that may be either a data page or free by now. */
extern SkvPage skv_page_lock_any(SkvFile *file, BlockNumber block, bool exclusive);

/* Locks a block exclusively if it is still a data page with this key id.  Any block may be named.
 */
extern bool skv_page_lock_keyed(SkvFile *file, BlockNumber block, uint64 key_id, SkvPage *page);

/* Locks a key page, or the metapage. */
extern SkvPage skv_key_page_lock(SkvFile *file, BlockNumber block, bool exclusive);

/* Locks whatever a block holds. */
extern SkvPage skv_page_lock_unchecked(Relation rel, BlockNumber block, bool exclusive);

/* While this is set, the session reads the copy that it gives, if any, in place of a page. */
extern const SkvPageHeader *(*skv_stand_in_hook)(Relation rel, BlockNumber block);

/* Describes a locked buffer, unchecked. */
extern SkvPage skv_page_of_buffer(Buffer buffer);

/* Raises an error unless the header is sound and is that of this block of this file. */
extern void skv_page_check(SkvFile *file, SkvPage page);

/* What that error would say, or NULL. */
extern const char *skv_page_fault(const SkvFile *file, SkvPage page);

extern void skv_page_unlock(SkvPage page);

/* What follows the header. */
extern SkvBytes skv_page_contents(SkvPage page);

/* Fills in the header of a page that will hold `len` bytes of contents, with no marks. */
extern void skv_page_format(SkvPageHeader *header, const SkvFile *file, BlockNumber block,
							SkvPageKind kind, size_t len);

/* Raises the error for damage to a block. */
extern void skv_page_corrupt(const SkvFile *file, BlockNumber block, const char *detail)
	pg_attribute_noreturn();

/* What that error last named, for whoever catches it. */
extern Oid skv_damaged_relation;
extern BlockNumber skv_damaged_block;

#endif
