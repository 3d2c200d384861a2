/*
 * scrubbing.h
 *		The moments of a statement and of a transaction at which memory is scrubbed.
 */
#ifndef SKV_HOOKS_SCRUBBING_H
#define SKV_HOOKS_SCRUBBING_H

#include "access/xact.h"

#include "base/call.h"

/* The outermost layer of a utility statement. */
extern void skv_scrub_utility(SkvCall *call);

/* A layer of the start and the run of a query, and of a utility statement. */
extern void skv_scrub_spills(SkvCall *call);

/* A layer of a query's end, and the innermost of a utility statement. */
extern void skv_scrub_afterwards(SkvCall *call);

/* The last thing to do at a transaction's event.  It may change the current memory context. */
extern void skv_scrub_at_transaction(XactEvent event);

#endif
