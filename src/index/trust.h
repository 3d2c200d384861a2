/*
 * trust.h
 *		Which of an index's code a purge may run.
 *
 * Any role can write a function that fails, cancels its statement or never
 * returns.  Only a superuser can install one that is written in C.
 */
#ifndef SKV_INDEX_TRUST_H
#define SKV_INDEX_TRUST_H

#include "nodes/nodes.h"
#include "utils/relcache.h"

/* Whether a function is built in, or written in C. */
extern bool skv_function_is_trusted(Oid function);

/* Whether an expression, which may be NULL, calls no other kind and reads no composite value. */
extern bool skv_expression_is_trusted(Node *expression);

/* An index's expressions or predicate as they were written, or NULL; the attribute is pg_index's.
 */
extern Node *skv_index_as_written(Relation index, AttrNumber expressions_or_predicate);

/* Whether a comparison function may fail on two values of a type. */
extern bool skv_comparison_may_fail(Oid function, Oid type);

/* Whether two keys of an index that has btree's operator classes may fail to compare. */
extern bool skv_index_order_may_fail(Relation index);

#endif
