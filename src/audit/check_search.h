/*
 * check_search.h
 *		Comparing a search index, which has many entries for each row, with its table.
 */
#ifndef SKV_AUDIT_CHECK_SEARCH_H
#define SKV_AUDIT_CHECK_SEARCH_H

#include "audit/check_index.h"

/* Accounts for the visible rows that are pending.  This must come before the entries (S2). */
extern void skv_search_check_pending(SkvIndexCheck *check);

/* Whether an entry is still to be accounted for. */
extern bool skv_search_check_counts(const SkvIndexCheck *check, SkvRef entry);

/* Accounts for the entries that a visible row's index values call for, or looks them up. */
extern void skv_search_check_row(SkvIndexCheck *check, ItemPointer root, const Datum *values,
								 const bool *isnull);

/* Reports what the missing entries do not explain. */
extern void skv_search_check_strays(SkvIndexCheck *check);

#endif
