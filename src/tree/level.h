/*
 * level.h
 *		Visiting the nodes of one level of a tree, in key order.
 */
#ifndef SKV_TREE_LEVEL_H
#define SKV_TREE_LEVEL_H

#include "tree/spine.h"

/* Gets an unlocked spine to a node, and the place that leads there, in a memory context of its own.
 */
typedef void (*SkvNodeVisitor)(void *arg, SkvSpine *spine, const SkvSpot *spot);

/* Visits each node of a level; none if the tree is lower. */
extern void skv_visit_level(SkvTree *tree, int level, SkvNodeVisitor visit, void *arg);

#endif
