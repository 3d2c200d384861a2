/*
 * loader.h
 *		Filling the new storage of a rewrite with full packs.
 *
 * Nothing can be read until the load has finished.  If it fails the storage is
 * dropped, so the order in which the trees are written does not matter.
 */
#ifndef SKV_TABLE_LOADER_H
#define SKV_TABLE_LOADER_H

#include "table/row.h"

typedef struct SkvLoader SkvLoader;

/* Starts a load, in a child of the current memory context. */
extern SkvLoader *skv_loader_begin(Relation table);

/* Forms a row and gives it an id.  It is valid until the next is formed. */
extern SkvRow *skv_loader_form(SkvLoader *loader, TupleTableSlot *slot);

/* Adds that row.  If its TID is not known yet, that is looked up in the heap at the end. */
extern void skv_loader_add(SkvLoader *loader, const ItemPointerData *tid);

extern void skv_loader_finish(SkvLoader *loader);

/* The load of a transient table that core fills row by row, begun if need be; NULL for other
 * tables. */
extern SkvLoader *skv_loader_for_insert(Relation table, bool is_bulk);

/* Finishes such a load, if the table has one. */
extern void skv_loader_finish_inserts(Relation table);

/* Whether any is unfinished. */
extern bool skv_loader_is_open(void);

/* Set while CREATE TABLE AS runs a query that cannot read the new table, so that it is loaded
 * likewise. */
extern bool skv_loading_new_table;

#endif
