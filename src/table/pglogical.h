/*
 * pglogical.h
 *		What keeps pglogical from taking a securekv table for heap's.
 */
#ifndef SKV_TABLE_PGLOGICAL_H
#define SKV_TABLE_PGLOGICAL_H

#include "utils/relcache.h"

/* Call in a background worker that is about to use one of our tables. */
extern void skv_pglogical_meet_worker(void);

/* Refuses a table of ours without logical = on that is in a replication set, or has just joined. */
extern void skv_pglogical_refuse_member(Oid table, bool just_joined);

/* Whether a table has ever been in such a set.  Reads no catalog. */
extern bool skv_pglogical_knows(Relation table);

#endif
