/*
 * companion.h
 *		An open table's companion, and the trees in it.
 *
 *	rows		pack key..., row id | TID, overflow map, the other columns...
 *	locator		row id | pack key...		(empty if there is no pack key)
 *	overflow	row id, column, chunk | bytes
 *	notes		owner, serial, chunk | bytes	(sealed statistics and the like)
 */
#ifndef SKV_TABLE_COMPANION_H
#define SKV_TABLE_COMPANION_H

#include "fmgr.h"

#include "pack/datum.h"
#include "table/key.h"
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

typedef struct SkvCompanion
{
	Relation table;
	SkvFile file;
	SkvTree trees[SKV_COMPANION_TREES];
	struct SkvLayout *layout; /* which field holds which column */
} SkvCompanion;

/* Opens the companion of an open table, in the current memory context. */
extern SkvCompanion *skv_companion_open(Relation table);

/* The same for a writer: fixes the pack key and creates the trees if that has not been done. */
extern SkvCompanion *skv_companion_open_to_write(Relation table);

extern void skv_companion_close(SkvCompanion *companion);

#endif
