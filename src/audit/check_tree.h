/*
 * check_tree.h
 *		Checking the pack trees of a sealed file, and its cascade.
 */
#ifndef SKV_AUDIT_CHECK_TREE_H
#define SKV_AUDIT_CHECK_TREE_H

#include "audit/fault_list.h"
#include "tree/search.h"

/* A sound leaf, as it was a moment ago.  No page is locked. */
typedef struct SkvCheckedLeaf
{
	SkvTree *tree;
	SkvSite site;
	SkvNode *node;
	SkvRefs entries;
	bool unpurged;
} SkvCheckedLeaf;

typedef struct SkvFileCheck
{
	SkvFaults *faults;
	SkvTree *trees; /* all those of one file */
	int ntrees;

	/* Gets each entry once if it stays in its tree, within skv_attempt(). */
	void (*visit)(void *arg, const SkvCheckedLeaf *leaf);
	void *arg;
} SkvFileCheck;

/* Checks every page of the file. */
extern void skv_check_file(const SkvFileCheck *check);

/* Whether no entry has left the leaf since it was read.  If so, *unpurged is its mark now. */
extern bool skv_leaf_is_current(const SkvCheckedLeaf *leaf, bool *unpurged);

#endif
