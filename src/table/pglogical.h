/*
 * pglogical.h
 *		What keeps pglogical from taking a securekv table for heap's.
 */
#ifndef SKV_TABLE_PGLOGICAL_H
#define SKV_TABLE_PGLOGICAL_H

#include "utils/relcache.h"

/* Call in a background worker that is about to use one of our tables. */
extern void skv_pglogical_meet_worker(void);

#endif
