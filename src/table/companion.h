/*
 * companion.h
 *		An open table's companion, and the trees in it.
 *
 *	rows		pack key..., row id | TID, overflow map, the other columns...
 *	locator		row id | pack key...		(empty if there is no pack key)
 *	overflow	row id, column, chunk | bytes	(and large values; see large.c)
 *	notes		owner, serial, chunk | bytes	(sealed statistics and the like)
 */
#ifndef SKV_TABLE_COMPANION_H
#define SKV_TABLE_COMPANION_H

#include "table/layout.h"
#include "table/options.h"
#include "tree/tree.h"

typedef enum SkvCompanionTree
{
	SKV_ROWS,
	SKV_LOCATOR,
	SKV_OVERFLOW,
	SKV_NOTES,
	SKV_COMPANION_TREES
} SkvCompanionTree;

/* A companion's version rises with the first thing in it that older code would misread. */
#define SKV_FACTS_PLAIN 1
#define SKV_FACTS_WITH_REFERENCES 2
#define SKV_FACTS_WITH_STUBS 3

/* Of offloaded rows; see stubs.h. */
typedef struct SkvRemoteFacts
{
	uint64 next; /* the number for the next one */

	/* The stubs from the one number to before the other may have rows that are local (O3). */
	uint64 unsettled;
	uint64 unsettled_end;

	int64 rows; /* these two are only hints */
	int64 packs;
} SkvRemoteFacts;

/* What the companion keeps in its metapage's owner area. */
typedef struct SkvCompanionFacts
{
	uint32 version;
	uint16 widest;	 /* the most columns that any row has been written with */
	uint16 scrubbed; /* dropped columns whose values are gone */
	int64 purged;	 /* see skv_table_purged_rows() */
	SkvPackKey key;
	uint32 churn;		 /* the updates and deletes that VACUUM has dealt with */
	uint64 erased_by;	 /* the generation of the last rekey that covered purged rows */
	uint64 merged_pages; /* about what its files would take after a merge; 0 if unknown */
	SkvRemoteFacts remote;
} SkvCompanionFacts;

typedef struct SkvCompanion
{
	Relation table;
	SkvFile file;
	SkvTree trees[SKV_COMPANION_TREES];
	SkvLayout *layout; /* this handle's own copy */
} SkvCompanion;

/* Opens the companion of an open table, in the current memory context. */
extern SkvCompanion *skv_companion_open(Relation table);

/* The same for a writer: fixes the pack key and creates the trees if that has not been done. */
extern SkvCompanion *skv_companion_open_to_write(Relation table);

/* Raises the version to at least this.  Call it before storing what needs that. */
extern void skv_companion_admit(SkvCompanion *companion, uint32 version);

/* Reads the facts; all zeros if the companion is empty. */
extern void skv_companion_facts(SkvCompanion *companion, SkvCompanionFacts *facts);

/* Whether the companion has its trees.  Raises an error if it has none though the table has rows.
 */
extern bool skv_companion_exists(SkvCompanion *companion);

/* Opens only the file, which needs no key. */
extern void skv_companion_file_open(Relation table, SkvFile *file);
extern void skv_companion_file_close(SkvFile *file);

extern void skv_companion_close(SkvCompanion *companion);

/* The key that orders the table's storage; false, with the wanted key, if nothing is stored yet. */
extern bool skv_stored_pack_key(Relation table, SkvPackKey *key);

/* The number of columns whose dropping can no longer be rolled back. */
extern int skv_count_dropped_columns(Relation table);

#endif
