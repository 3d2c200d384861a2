/*
 * change.h
 *		One atomic change to a sealed file: some pages, and their slots.
 *
 * The caller holds each page exclusively, adds them in lock order, commits and
 * then unlocks them.  Nothing is changed before the commit.
 */
#ifndef SKV_CASCADE_CHANGE_H
#define SKV_CASCADE_CHANGE_H

#include "cascade/page.h"
#include "cascade/wal.h"

/* So many pages, with the key pages above each, always fit one WAL record. */
#define SKV_CHANGE_PAGES 7

#define SKV_SLOT_EDITS (SKV_KEY_PAGE_SLOTS + SKV_RECORD_BLOCKS)

typedef struct SkvSlotEdit
{
	BlockNumber child;
	BlockNumber parent;
	int slot;
	const SkvKey *key; /* its new key, or NULL */
	uint8 set;
	uint8 clear; /* with SKV_MARK_KEYED, the old key is retired */
} SkvSlotEdit;

typedef struct SkvChange
{
	SkvFile *file;
	BlockNumber nblocks; /* the file's new length, or 0 */
	int nedits;
	SkvSlotEdit edits[SKV_SLOT_EDITS];
	SkvRecord record;
} SkvChange;

extern void skv_change_begin(SkvChange *change, SkvFile *file);

/* Gives a data page new contents, sealed under a key from skv_fresh_key(), and retires its old key.
 */
extern void skv_change_rewrite(SkvChange *change, SkvPage page, const SkvKey *key,
							   SkvBytes contents, const SkvPageMarks *marks);

/* The same for a key page. */
extern void skv_change_rewrite_keys(SkvChange *change, SkvPage page, const SkvKey *key,
									const SkvKeyPage *image);

/* Adds bytes, if any, to a data page under the key it has, and sets its marks. */
extern void skv_change_append(SkvChange *change, SkvPage page, SkvBytes bytes,
							  const SkvPageMarks *marks);

/* Empties a page, retires its key, and offers it for allocation. */
extern void skv_change_free(SkvChange *change, SkvPage page);

/* Has replay lock a page that does not change, which flushes out a standby's readers. */
extern void skv_change_hold(SkvChange *change, SkvPage page);

/* Clears the slot of a free page or an empty key page that is about to be cut off. */
extern void skv_change_disown(SkvChange *change, BlockNumber block);

/* Makes the change, and wipes the fresh keys. */
extern void skv_change_commit(SkvChange *change);

/* Sets the marks of a data page, as a change of its own. */
extern void skv_set_marks(SkvFile *file, SkvPage page, const SkvPageMarks *marks);

/* What a parent's slot says of a key page with these marks. */
extern uint8 skv_summarize_marks(const uint8 *marks);

#endif
