/*
 * upkeep.h
 *		A worker's chores on tables: retention, vacuum and merge.
 */
#ifndef SKV_MAINTAIN_UPKEEP_H
#define SKV_MAINTAIN_UPKEEP_H

#include "nodes/pg_list.h"

#include "maintain/visit.h"

/* Does what is due for each table of a list of OIDs.  Called outside a transaction.  Returns those
 * that offload by age, which can take long and so comes last. */
extern List *skv_keep_up_tables(SkvVisit *visit, const List *tables);

#endif
