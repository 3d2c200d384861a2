/*
 * index_statements.h
 *		Getting utility statements to treat our indexes as the btrees they stand for.
 */
#ifndef SKV_DDL_INDEX_STATEMENTS_H
#define SKV_DDL_INDEX_STATEMENTS_H

#include "base/call.h"

/* A layer of utility statements. */
extern void skv_adapt_index_statement(SkvCall *call);

#endif
