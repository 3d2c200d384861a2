/*
 * reader.h
 *		Reading the visible rows between two places of the row tree, both ways.
 */
#ifndef SKV_TABLE_READER_H
#define SKV_TABLE_READER_H

#include "table/slot.h"
#include "tree/cursor.h"

typedef enum SkvReadKind
{
	SKV_READ_TABLE, /* the caller has locked the table for serializable checks, and wants any order
					 */
	SKV_READ_RANGE	/* key order, with predicate locks on the leaves and rows read */
} SkvReadKind;

typedef struct SkvRowReader SkvRowReader;

/* Starts a reader of the whole tree, in the current memory context. */
extern SkvRowReader *skv_reader_begin(SkvCompanion *companion, Snapshot snapshot, SkvReadKind kind);

/* Starts over between two places, which must last as long; NULL for an end of the tree. */
extern void skv_reader_restart(SkvRowReader *reader, const SkvSpot *low, const SkvSpot *high);

/* Starts over between the same two. */
extern void skv_reader_rewind(SkvRowReader *reader);

/* Stores the next visible row; false, and an empty slot, at the end, from where it can turn back.
 */
extern bool skv_reader_next(SkvRowReader *reader, ScanDirection direction, TupleTableSlot *slot);

extern void skv_reader_end(SkvRowReader *reader);

#endif
