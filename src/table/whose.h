/*
 * whose.h
 *		Whether a relation, or a statement, has to do with securekv tables: the cheap test.
 */
#ifndef SKV_TABLE_WHOSE_H
#define SKV_TABLE_WHOSE_H

#include "nodes/plannodes.h"

/* Whether a table access method is ours, under whatever name CREATE ACCESS METHOD gave it. */
extern bool skv_method_is_ours(Oid method);

/* Whether a relation is a securekv table, or a partitioned one that may route rows to one. */
extern bool skv_reaches_packs(Oid relid);

/* Whether a plan reads or writes a securekv table. */
extern bool skv_plan_reaches_packs(const PlannedStmt *plan);

/*
 * Says that a partition is about to become a securekv table.  Until the transaction ends, every
 * partitioned table then counts as reaching one, since a statement that waits for the partition
 * has been prepared by then.
 */
extern void skv_announce_conversion(void);

/* Forgets the answer for a relation, or for all if InvalidOid. */
extern void skv_whose_invalidate(Oid relid);

#endif
