/*
 * write.h
 *		Building a search index, and adding a row to it.
 */
#ifndef SKV_SEARCH_WRITE_H
#define SKV_SEARCH_WRITE_H

#include "access/amapi.h"

/* The access methods' ambuild. */
extern IndexBuildResult *skv_search_build(Relation table, Relation rel, struct IndexInfo *info);

/* Their aminsert.  Core checks exclusion constraints afterwards, by a scan. */
extern bool skv_search_insert(Relation rel, Datum *values, bool *isnull, ItemPointer tid,
							  Relation table, IndexUniqueCheck mode, bool unchanged,
							  struct IndexInfo *info);

#endif
