/*
 * notes.h
 *		Keeping strings of bytes in the companion's tree of notes.
 */
#ifndef SKV_TABLE_NOTES_H
#define SKV_TABLE_NOTES_H

#include "table/companion.h"

/* What a note describes.  These numbers are stored. */
typedef enum SkvTopic
{
	SKV_TOPIC_COLUMN = 1,	  /* serial: the column's number */
	SKV_TOPIC_EXPRESSION = 2, /* serial: a hash of an index's expression or predicate */
	SKV_TOPIC_INHERITED = 3,  /* serial: an ancestor's OID * 65536 + its column's number */
	SKV_TOPIC_LIMIT = 100,	  /* from here on the notes are not statistics */
	SKV_TOPIC_STUB = 102,	  /* see stubs.h */
	SKV_TOPIC_CLOCK = 103	  /* the ages of row ids, for offload_after */
} SkvTopic;

typedef struct SkvNoteName
{
	int64 topic;
	int64 serial;
} SkvNoteName;

typedef struct SkvNote
{
	SkvBytes bytes; /* no data if there is no whole edition */
	bool untidy;	/* parts of other editions are stored too */
} SkvNote;

/* What the table asks of the statistics, which are a floor above it; see the headers there. */
typedef struct SkvStatistician
{
	void (*analyze)(Relation table);
	void (*after_rewrite)(Relation new_table);
	void (*purge)(SkvCompanion *companion, uint64 *row_ids, size_t count);
} SkvStatistician;

extern SkvStatistician skv_statistician;

/* Allocates the newest whole edition of a note. */
extern SkvNote skv_note_read(SkvCompanion *companion, SkvNoteName name);

/* Moves to the next name of a note of statistics; start from zeros.  False at the end. */
extern bool skv_note_next(SkvCompanion *companion, SkvNoteName *name);

/*
 * Stores a new edition, or none if `bytes` has no data, and then removes all
 * others.  The caller holds ShareUpdateExclusiveLock on the table.
 */
extern void skv_note_write(SkvCompanion *companion, SkvNoteName name, SkvBytes bytes);

#endif
