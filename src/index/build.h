/*
 * build.h
 *		Building an index from its table.
 */
#ifndef SKV_INDEX_BUILD_H
#define SKV_INDEX_BUILD_H

#include "access/amapi.h"

/* The access method's ambuild. */
extern IndexBuildResult *skv_index_build(Relation table, Relation rel, struct IndexInfo *info);

/* The access method's ambuildempty. */
extern void skv_index_build_empty(Relation rel);

#endif
