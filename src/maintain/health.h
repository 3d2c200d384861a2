/*
 * health.h
 *		The checks of securekv_health() on tables and on erasure.
 */
#ifndef SKV_MAINTAIN_HEALTH_H
#define SKV_MAINTAIN_HEALTH_H

#include "base/health.h"

/* Partitions and children that are plaintext, beside or under securekv tables. */
extern void skv_check_partitions(List **findings);

/* Plaintext indexes, and locks that keep any rekey from finishing. */
extern void skv_check_tables(List **findings);

/* Old snapshots, rekeys that wait, and requests that no worker will serve. */
extern void skv_check_erasure(List **findings);

#endif
