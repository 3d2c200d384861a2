/*
 * offloading.h
 *		Offloading and recalling a whole table, on request or by its age.
 */
#ifndef SKV_MAINTAIN_OFFLOADING_H
#define SKV_MAINTAIN_OFFLOADING_H

#include "maintain/visit.h"
#include "table/offload.h"

/*
 * Offloads a table or, if `store` is NULL, recalls it, and then merges it.  The caller holds
 * ShareUpdateExclusiveLock.  Its snapshots are given up meanwhile, if it has no use for them.
 */
extern SkvOffloadResult skv_move_table(Relation table, const char *store);

/* Offloads what has lain unchanged for long enough, of tables that have offload_after. */
extern void skv_offload_by_age(SkvVisit *visit, const List *tables);

/* Whether a session that has locked the table may be waiting for an object store. */
extern bool skv_may_await_store(Relation table);

#endif
