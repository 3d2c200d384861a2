/*
 * rewrite.h
 *		VACUUM FULL and CLUSTER.
 */
#ifndef SKV_TABLE_REWRITE_H
#define SKV_TABLE_REWRITE_H

#include "utils/relcache.h"

/* The callback of the same name. */
extern void skv_relation_copy_for_cluster(Relation old_table, Relation new_table, Relation index,
										  bool use_sort, TransactionId oldest_xmin,
										  TransactionId *xid_cutoff, MultiXactId *multi_cutoff,
										  double *kept, double *removed, double *recently_dead);

#endif
