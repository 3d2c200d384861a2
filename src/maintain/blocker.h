/*
 * blocker.h
 *		Words for whatever holds a rekey back.
 *
 * The words fit after "waiting for", and hold no query text and no value of a
 * row.  The caller has an active snapshot.
 */
#ifndef SKV_MAINTAIN_BLOCKER_H
#define SKV_MAINTAIN_BLOCKER_H

#include "datatype/timestamp.h"
#include "storage/lockdefs.h"

/* Names the others who keep what a transaction deleted from being purged; NULL if none is found. */
extern char *skv_name_horizon_holders(TransactionId deleter);

/* The same for the oldest that have held the horizon since before a time. */
extern char *skv_name_lasting_holders(TimestampTz since);

/* Names those who keep a relation from being locked in a mode. */
extern char *skv_name_lock_holders(Oid relid, LOCKMODE mode);

/*
 * Cancels the autovacuum and securekv workers among them, as a wait for the
 * lock would in time, and says whether there were any.
 */
extern bool skv_make_workers_yield(Oid relid, LOCKMODE mode);

#endif
