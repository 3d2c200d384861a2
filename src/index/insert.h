/*
 * insert.h
 *		Adding a row's entry to an index, and checking that it is unique.
 */
#ifndef SKV_INDEX_INSERT_H
#define SKV_INDEX_INSERT_H

#include "access/amapi.h"

#include "index/entries.h"

/* The access method's aminsert. */
extern bool skv_index_insert(Relation rel, Datum *values, bool *isnull, ItemPointer tid,
							 Relation table, IndexUniqueCheck mode, bool unchanged,
							 struct IndexInfo *info);

/* Puts an entry into a unique index, with an immediate check. */
extern void skv_index_put_checked(SkvIndex *index, Relation table, const SkvEntry *entry);

#endif
