/*
 * plan.h
 *		Deciding what becomes of a leaf whose edits cannot just be appended.
 */
#ifndef SKV_TREE_PLAN_H
#define SKV_TREE_PLAN_H

#include "tree/edit.h"
#include "tree/install.h"

/* What a step has worked out for a leaf.  It holds while the leaf and the edits for it are the
 * same. */
typedef struct SkvAttempt
{
	bool valid;
	uint64 key_id;
	size_t len;
	int naccepted;
	int nlooked;

	SkvPlan plan;
	int nmade; /* how many of the accepted edits the plan makes */
	int run;   /* for the editor, once the plan has been carried out; or 0 */
} SkvAttempt;

/* One locked leaf, and the edits that belong in it. */
typedef struct SkvEditStep
{
	SkvEditor *editor;
	SkvTree *tree;
	int first;
	SkvSpine spine;
	SkvNode *leaf;

	int nlooked;	   /* edits from `first` on that belong in this leaf */
	SkvEntry *entries; /* those of them that were accepted */
	int *numbers;
	int count;
} SkvEditStep;

/* Whether the step's entries go into full packs, whatever the mode. */
extern bool skv_is_bulk(const SkvEditStep *step);

/* A plan that makes none of the edits only splits the leaf, for the next step to try again. */
extern void skv_plan_edits(const SkvEditStep *step, SkvAttempt *attempt);

#endif
