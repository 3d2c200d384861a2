/*
 * range_notes.h
 *		What a checkpoint keeps, sealed, among its table's notes.
 *
 * Writers hold ShareUpdateExclusiveLock on the table.
 */
#ifndef SKV_AUDIT_RANGE_NOTES_H
#define SKV_AUDIT_RANGE_NOTES_H

#include "storage/itemptr.h"

#include "audit/merkle.h"
#include "table/companion.h"

#define SKV_RANGE_NOTE_VERSION 1
#define SKV_RANGE_ROWS 320

/* A range is the rows whose version tuples share a block. */
typedef struct SkvRangeNote
{
	uint16 version;
	uint16 salted;								   /* 0 once one of its rows has been purged */
	uint32 number;								   /* among the checkpoint's ranges */
	bits8 members[SKV_RANGE_ROWS / BITS_PER_BYTE]; /* by offset */
	SkvKey salt;
} SkvRangeNote;

StaticAssertDecl(sizeof(SkvRangeNote) == 80, "stored size");

/* The notes of one checkpoint. */
typedef struct SkvRangeNotes
{
	SkvCompanion *companion;
	int64 serial;
	struct SkvPendingNote *pending; /* written, but not yet in the tree */
	int npending;
} SkvRangeNotes;

static inline bool
skv_range_has(const SkvRangeNote *note, OffsetNumber offset)
{
	return offset < SKV_RANGE_ROWS &&
		   ((note->members[offset / BITS_PER_BYTE] >> (offset % BITS_PER_BYTE)) & 1);
}

/* Has purges destroy salts. */
extern void skv_range_notes_init(void);

/* Write the note of a block, and a node of the tree over the ranges. */
extern void skv_range_note_write(SkvRangeNotes *notes, BlockNumber block, const SkvRangeNote *note);
extern void skv_range_node_write(void *notes, int level, uint32 number, const SkvDigest *node);

/* Puts what has been written into the tree. */
extern void skv_range_notes_flush(SkvRangeNotes *notes);

/* Reads the first note from a block on, and returns its block; InvalidBlockNumber at the end. */
extern BlockNumber skv_range_note_read(SkvRangeNotes *notes, BlockNumber from, SkvRangeNote *note);

/* Reads a node; false if it is not there. */
extern bool skv_range_node_read(SkvRangeNotes *notes, int level, uint32 number, SkvDigest *node);

/* Removes the notes of every earlier checkpoint. */
extern void skv_range_notes_remove_others(SkvRangeNotes *notes);

#endif
