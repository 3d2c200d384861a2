/*
 * entries.h
 *		An open index, and the entries of its tree: key columns, TID | INCLUDE columns.
 */
#ifndef SKV_INDEX_ENTRIES_H
#define SKV_INDEX_ENTRIES_H

#include "storage/itemptr.h"

#include "index/order.h"
#include "tree/tid.h"
#include "tree/tree.h"

/* The columns, the TID, and one more for a build's own use. */
#define SKV_INDEX_MAX_FIELDS (INDEX_MAX_KEYS + 2)

typedef struct SkvIndex
{
	Relation rel;
	SkvFile file;
	SkvTree tree;
	int ncolumns;
	int nkeycolumns; /* and so the number of the TID's field */
	SkvIndexColumn columns[FLEXIBLE_ARRAY_MEMBER];
} SkvIndex;

/* An entry being made.  It points into itself and into the caller's values, so it cannot move. */
typedef struct SkvIndexEntry
{
	SkvEntry entry;
	SkvField fields[SKV_INDEX_MAX_FIELDS];
	uint8 tid[SKV_TID_SIZE];
} SkvIndexEntry;

/* Describes an open index in the current memory context.  A reader need not give the table. */
extern SkvIndex *skv_index_open(Relation rel, Relation table);

/* Makes the entry of a row.  Long values are compressed into the current memory context. */
extern void skv_index_form(const SkvIndex *index, SkvIndexEntry *made, const Datum *values,
						   const bool *isnull, ItemPointer tid);

/* Whether an entry is so short that no limit can apply. */
extern bool skv_index_entry_is_short(const SkvEntry *entry);

/* Raises btree's error if btree, or the tree, would not take the entry. */
extern void skv_index_check_size(const SkvIndex *index, Relation table, const SkvEntry *entry,
								 Datum *values, bool *isnull);

/* Whether a unique index lets the entry have no rival, which a NULL usually prevents. */
extern bool skv_index_must_be_unique(const SkvIndex *index, const SkvField *fields);

/* The values of the first `count` columns. */
extern void skv_index_deform(const SkvIndex *index, const SkvField *fields, int count,
							 SkvDatumSpace *space, Datum *values, bool *isnull);

/* The key as error messages show it, or NULL if the user may not see it. */
extern char *skv_index_describe_key(const SkvIndex *index, const SkvField *fields);

/* The TID in a field. */
extern ItemPointerData skv_index_field_tid(SkvField field);

#endif
