/*
 * recall.h
 *		Bringing offloaded rows and values home, and removing their stubs.
 *
 * The caller holds ShareUpdateExclusiveLock on the table.
 */
#ifndef SKV_TABLE_RECALL_H
#define SKV_TABLE_RECALL_H

#include "table/companion.h"

/* Finishes what an offload or a recall that was cut short has left, by recalling that (O3). */
extern void skv_settle_stubs(SkvCompanion *companion);

/* Recalls every pack of rows, and counts the rows. */
extern int64 skv_recall_rows(SkvCompanion *companion);

/* Recalls every large value, and counts them. */
extern int64 skv_recall_values(SkvCompanion *companion);

/*
 * Recalls the packs of some placeholders, whose numbers it sorts, but for those rows themselves.
 * The caller removes them next.  A pack that has no other row is not fetched.
 */
extern void skv_recall_survivors(SkvCompanion *companion, uint64 *dead, int count);

#endif
