/*
 * insert.h
 *		Adding a row's entry to an index, and checking that it is unique.
 */
#ifndef SKV_INDEX_INSERT_H
#define SKV_INDEX_INSERT_H

#include "access/amapi.h"

#include "index/entries.h"

/* The access method's aminsert. */
extern bool skv_index_insert(Relation rel, Datum *values, bool *isnull, ItemPointer tid,
							 Relation table, IndexUniqueCheck mode, bool unchanged,
							 struct IndexInfo *info);

/* Keeps other sessions from adding unique keys to a table's indexes.  Wait for no one meanwhile. */
extern void skv_lock_unique_keys(Relation table);
extern void skv_unlock_unique_keys(Relation table);

typedef struct SkvRivals
{
	bool any;				/* is, or may turn out to be, alive */
	TransactionId wait_for; /* a running transaction that decides one, if there is such */
} SkvRivals;

/* Looks for the rivals of entries, in key order, that are not yet in a unique index. */
extern SkvRivals skv_index_find_rivals(SkvIndex *index, Relation table, const SkvEntry *entries,
									   int count);

/* Puts an entry into a unique index, with an immediate check. */
extern void skv_index_put_checked(SkvIndex *index, Relation table, const SkvEntry *entry);

#endif
