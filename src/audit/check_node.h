/*
 * check_node.h
 *		Checking one node of a pack tree by itself.
 */
#ifndef SKV_AUDIT_CHECK_NODE_H
#define SKV_AUDIT_CHECK_NODE_H

#include "audit/fault_list.h"
#include "tree/search.h"

/* Decodes every item, checks the directory and the keys' order, and returns the entries in order.
 */
extern SkvRefs skv_check_node(SkvFaults *faults, SkvTree *tree, SkvNode *node);

/* Whether two entries have the very same bytes in their first fields. */
extern bool skv_same_fields(SkvRef a, SkvRef b, int nfields);

/* A hash of some fields, for sums that compare two sets of entries. */
extern uint64 skv_fingerprint(const SkvField *fields, int count);

/* Compares the keys of two entries. */
extern int skv_compare_refs(SkvTree *tree, SkvRef a, SkvRef b);

#endif
