/*
 * retention.h
 *		Deleting the rows that a table's `retain` option has let expire.
 */
#ifndef SKV_MAINTAIN_RETENTION_H
#define SKV_MAINTAIN_RETENTION_H

#include "table/options.h"

/* A batch commits by itself, so yielding to DDL loses little. */
#define SKV_EXPIRY_BATCH 50000

/*
 * Deletes one batch, as the table's owner, and returns its size.
 * The table is open, and the transaction has done nothing else.
 */
extern uint64 skv_expire_rows(Relation table, const SkvTableOptions *options);

#endif
