/*
 * space.h
 *		Finding marked pages, allocating pages, and growing and shrinking a sealed file.
 */
#ifndef SKV_CASCADE_SPACE_H
#define SKV_CASCADE_SPACE_H

#include "cascade/page.h"

/* Copies the marks of a key page or the metapage. */
extern void skv_read_marks(SkvFile *file, BlockNumber block, uint8 marks[SKV_MARKS_SIZE]);

/*
 * The first data page from `from` on whose slot has the mark, or
 * InvalidBlockNumber.  For a summary mark it visits marked key pages only.
 */
extern BlockNumber skv_next_marked(SkvFile *file, uint8 mark, BlockNumber from);

/* Locks the lowest free pages, growing the file if need be.  They stay free until rewritten. */
extern void skv_pages_allocate(SkvFile *file, int count, SkvPage *pages);

/* Locks a block as a page of zeros, adding it to the file if need be.  No one else may be growing
 * it. */
extern SkvPage skv_page_lock_new(SkvFile *file, BlockNumber block);

/* The length that the file would have with no free pages. */
extern BlockNumber skv_file_used_blocks(SkvFile *file);

/* About the share of their room that its data pages use, from a sample of them. */
extern double skv_file_fill(SkvFile *file);

/* Whether the file ends in a free page. */
extern bool skv_file_can_shrink(SkvFile *file);

/* Cuts off the free pages at the end.  The caller holds the file's AccessExclusiveLock. */
extern void skv_file_shrink(SkvFile *file);

#endif
