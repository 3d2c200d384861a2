/*
 * losses.h
 *		The damaged pages of one table, and the copies that may replace them.  For this floor only.
 */
#ifndef SKV_REPAIR_LOSSES_H
#define SKV_REPAIR_LOSSES_H

#include "repair/repair.h"

#define SKV_DAMAGED_THERE "The source's copy is damaged too."
#define SKV_OLDER_THERE "The source's copy is older."
#define SKV_NO_ROOM "No more pages fit maintenance_work_mem: call again."

typedef struct SkvRepair
{
	Relation table;
	SkvSource *source;
	const char *unfit; /* why nothing can be taken from the source, or NULL */
	MemoryContext context;
	List *losses; /* of SkvLoss; a key page precedes all that is below it */
	struct HTAB *by_site;
	int64 room;			 /* for so many more copies */
	int64 damaged_there; /* pages that are sound here, and not on the source */
} SkvRepair;

/* Sets up the rest, in the current memory context. */
extern void skv_repair_begin(SkvRepair *repair);

/* Notes a page as damaged, with no copy yet.  `ours` is what is there now, or NULL. */
extern SkvLoss *skv_note_loss(SkvRepair *repair, SkvSite site, const char *fault,
							  const SkvPageCopy *ours);

/* The loss at a site, or NULL. */
extern SkvLoss *skv_find_loss(const SkvRepair *repair, SkvSite site);

/* Keeps a copy for as long as the repair lasts; NULL if there is no room. */
extern SkvPageCopy *skv_keep_copy(SkvRepair *repair, const SkvPageCopy *copy);

/* Gives up the copy for a loss. */
extern void skv_refuse(SkvLoss *loss, const char *why);

#endif
