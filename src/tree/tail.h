/*
 * tail.h
 *		The end of a locked node, where single packs are added.
 */
#ifndef SKV_TREE_TAIL_H
#define SKV_TREE_TAIL_H

#include "cascade/change.h"
#include "tree/spine.h"

/* All that an append must know of a node that is locked exclusively.  It needs no image. */
typedef struct SkvTail
{
	SkvPage page;
	SkvNodeHeader header;
	int nsingles;
	size_t len; /* of the page's contents */
} SkvTail;

static inline SkvTail
skv_step_tail(const SkvStep *step)
{
	return (SkvTail){step->page, step->node->header, step->node->nsingles, step->node->len};
}

/* Whether single packs fit on the page, which may hold `most` of them. */
extern bool skv_tail_has_room(const SkvTail *tail, const SkvPlainItem *items, int count, int most);

/* Seals single packs, and adds them to a change as the node's next items. */
extern void skv_tail_append(SkvChange *change, const SkvTail *tail, const SkvPlainItem *items,
							int count, const SkvPageMarks *marks);

#endif
