/*
 * retention.h
 *		Deleting the rows that a table's `retain` option has let expire.
 */
#ifndef SKV_MAINTAIN_RETENTION_H
#define SKV_MAINTAIN_RETENTION_H

#include "maintain/visit.h"

/* Retention may scan whole tables, so it rests for this many times as long as it worked. */
#define SKV_EXPIRY_REST_FACTOR 20

/*
 * Makes a pass over a table, or goes on with one, in transactions of its own.  False if expired
 * rows may be left; such a table then takes its own rest, so that it delays no other.
 */
extern bool skv_expire_table(SkvVisit *visit, Oid relid);

#endif
