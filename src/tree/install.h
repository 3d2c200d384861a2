/*
 * install.h
 *		Putting drafts into a tree in the place of nodes, in one WAL record.
 */
#ifndef SKV_TREE_INSTALL_H
#define SKV_TREE_INSTALL_H

#include "tree/builder.h"
#include "tree/spine.h"

/* What becomes of the node at the end of a spine. */
typedef struct SkvPlan
{
	SkvDrafts new;		/* none if it is left empty */
	bool follow;		/* it stays as it is, and the drafts come after it; never for a root */
	bool first_removed; /* its least entry is gone, so its separator must go too */
	bool adds;			/* entries, so its ancestors may split sooner than for a removal */
	bool relocate;		/* the drafts go to the lowest free pages */
	SkvPageMarks marks; /* of the drafts, but for SKV_MARK_UNMERGED */

	/* If the drafts gain just one entry, that. */
	const SkvEntry *added;

	/* Its next siblings, locked exclusively, if the drafts replace them too. */
	SkvStep *siblings;
	int nsiblings;
} SkvPlan;

/* The level up to which the spine must be locked exclusively for a plan. */
extern int skv_plan_top(const SkvSpine *spine, const SkvPlan *plan);

/*
 * Carries out a plan, and returns 0; or changes nothing, and returns the level
 * of an inner node that lacks room.  The spine stays locked, and out of date.
 */
extern int skv_install(SkvSpine *spine, const SkvPlan *plan);

/* Splits the inner node of a level that holds a place, if it still has this key.  No page may be
 * locked. */
extern void skv_split_inner(const SkvSpot *spot, int level, uint64 key_id);

/* Seals a draft under a fresh key, and adds it to a change as a locked page's contents. */
extern void skv_rewrite_page(SkvChange *change, SkvPage page, const SkvDraft *draft,
							 const SkvPageMarks *marks);

#endif
